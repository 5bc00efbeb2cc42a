/** The type and the operation that MPI is given for each dtype and reduction. */
import { DTYPE_CODES, REDUCTION_CODES } from "../../../compiler/targets/cpu/mpi.js";
import { bitsOf, isSigned, type DTypeName } from "../../../core/dtypes.js";
import type { Reduction } from "../../../core/ranks/model.js";
import type { Cluster } from "./cluster.js";
import { REDUCER } from "./native/layout.js";
import { OWN_REDUCTIONS, ownReduction } from "./native/reductions.js";
import { Structures } from "./native/structure.js";

const FLOAT_NAMES: Partial<Record<DTypeName, string>> = { f32: "float", f64: "double" };

/** A dtype that MPI lacks travels as an unsigned integer of its size. */
const typeName = (dtype: DTypeName): string =>
  FLOAT_NAMES[dtype] ?? `${isSigned(dtype) ? "" : "u"}int${bitsOf(dtype)}_t`;

const opName = (reduction: Reduction): string =>
  ["and", "or", "xor"].includes(reduction) ? `op_b${reduction}` : `op_${reduction}`;

const IS_COMMUTATIVE = 1;

export class Reducers {
  private readonly table = new Structures(REDUCER, DTYPE_CODES.length * REDUCTION_CODES.length);
  private readonly created = new Map<string | undefined, number>();

  constructor(private readonly cluster: Cluster) {
    const { mpi, native } = cluster;
    for (const symbol of OWN_REDUCTIONS) {
      this.created.set(symbol, mpi.get("MPI_Op_create", native.addressOf(symbol), IS_COMMUTATIVE));
    }
    for (const [row, dtype] of DTYPE_CODES.entries()) {
      const type = mpi.handle(typeName(dtype));
      for (const [column, reduction] of REDUCTION_CODES.entries()) {
        const op = this.created.get(ownReduction(dtype, reduction)) ?? mpi.handle(opName(reduction));
        this.table.set({ type, op }, row * REDUCTION_CODES.length + column);
      }
    }
    native.state.set({ reducers: this.table.address });
  }

  close(): void {
    for (const op of this.created.values()) this.cluster.mpi.call("MPI_Op_free", [op]);
  }
}
