/** How a matrix product is divided into Blackwell's `tcgen05.mma` instructions, which one thread issues (PTX ISA 9.7.16.10). */
import { isFloat, type DTypeName } from "../../../core/dtypes.js";
import type { Lowering } from "../../gpu/context.js";
import { singleBits, span } from "../../layout/bits.js";
import type { Register } from "../../thread/ir.js";
import type { Architecture } from "./architectures.js";
import { instructionDepth, MAX_INSTRUCTION_N } from "./group-operands.js";
import { descriptorsOf, type OperandMatrix } from "./descriptors.js";
import { TENSOR_MEMORY_LANES, type TensorMemoryTile } from "./tensor-memory.js";

export const TCGEN05_ROWS = TENSOR_MEMORY_LANES;

/** Each input's `.kind`, and its number in the instruction descriptor (table 42). */
const KINDS: Partial<Record<DTypeName, readonly [kind: string, code: number]>> = {
  f16: ["f16", 0],
  bf16: ["f16", 1],
  tf32: ["tf32", 2],
  f8e4m3: ["f8f6f4", 0],
  f8e5m2: ["f8f6f4", 1],
  u8: ["i8", 0],
  i8: ["i8", 1],
};

/** sm_103 has no integer kind. */
export const hasTcgen05Kind = ({ sm }: Architecture, input: DTypeName): boolean => sm !== 103 || isFloat(input);

export const tcgen05Columns = (n: number): number => Math.min(n, MAX_INSTRUCTION_N);

export interface PlacedMatrix {
  readonly tile: TensorMemoryTile;
  readonly origin: Register;
}

export interface Tcgen05Batch {
  readonly input: DTypeName;
  readonly k: number;
  readonly a: OperandMatrix | PlacedMatrix;
  readonly b: OperandMatrix;
  readonly sums: PlacedMatrix;
  readonly adds: Register;
}

/** Emits the instructions, for the one thread that is running. */
export function emitTcgen05Product(context: Lowering, { input, k, a, b: right, sums, adds }: Tcgen05Batch): void {
  const { b } = context;
  const { rows: m, width: n, blockRows } = sums.tile;
  const [kind, code] = KINDS[input] ?? ["", 0];
  const opcode = `tcgen05.mma.cta_group::1.kind::${kind}`;
  context.remark(() => ({ kind: "mma", instruction: opcode }));
  const columns = tcgen05Columns(n);
  const types = ((isFloat(input) ? 1 : 2) << 4) | (code << 7) | (code << 10);
  const transposes = (Number("transposed" in a && a.transposed) << 15) | (Number(right.transposed) << 16);
  const descriptor = b.int(types | transposes | ((columns >> 3) << 17) | ((blockRows >> 4) << 24));
  const addressIn =
    ({ tile, origin }: PlacedMatrix) =>
    (position: number): Register =>
      b.map("add", origin, tile.offsetOf(position));
  const [left, describeB] = [
    "origin" in a ? addressIn(a) : descriptorsOf(context, "tcgen05", a),
    descriptorsOf(context, "tcgen05", right),
  ];
  const blocks = span(singleBits((m * n - 1) & ~((blockRows - 1) * n) & -columns));
  for (const along of span(singleBits((k - 1) & -instructionDepth(input)))) {
    for (const position of blocks) {
      const [x, y] = [left(Math.floor(position / n) * k + along), describeB(along * n + (position % n))];
      const args = [addressIn(sums)(position), x, y, descriptor, along > 0 ? b.true : adds];
      b.native(`${opcode} [$0], ${"origin" in a ? "[$1]" : "$1"}, $2, $3, $4;`, args);
    }
  }
}
