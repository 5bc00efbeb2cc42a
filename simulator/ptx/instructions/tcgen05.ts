/** `tcgen05`: tensor memory and the fifth-generation tensor cores, for one block at a time (`cta_group::1`). */
import { accessBy, ALLOCATION_RESULT, COLLECTIVE, complete, manner, type Access } from "../checker/access.js";
import { fault } from "../checker/faults.js";
import { MBarrier } from "../machine/mbarrier.js";
import { TENSOR_COLUMNS } from "../machine/tensor-memory.js";
import type { Warp } from "../machine/warp.js";
import {
  decodeInstructionDescriptor,
  decodeTcgen05Descriptor,
  K_BYTES,
  readOperand,
  type MmaKind,
  type SharedOperand,
} from "../matrix/descriptors.js";
import { A, B, D, decodeElement, elementNamed, encodeAccumulator, type Element } from "../matrix/elements.js";
import { multiplyAccumulate } from "../matrix/products.js";
import { laneOfRow, MOVEMENT_SHAPES } from "../matrix/tensor-layouts.js";
import { addressIn, ADDRESSES, sharedAddressIn, STAGE, transferUncounted } from "../memory/transfer.js";
import { clusterAddress, takeSpace } from "../memory/windows.js";
import type { Opcode } from "../translate/opcode.js";
import type { Decoders, Form } from "../translate/program.js";
import { eachLane, ranksIn, requireWholeWarp, uniform } from "./steps.js";

const MULTIPLY = manner({
  collective: true,
  proxy: "async",
  pipelined: true,
  wait: "tcgen05.commit and a wait for its mbarrier",
});
const LOAD = manner({ collective: true, proxy: "neither", pipelined: true, wait: "tcgen05.wait::ld" });
const STORE = manner({ collective: true, proxy: "neither", wait: "tcgen05.wait::st" });

/** Tensor memory has its own addresses, which are written like those of any other window. */
const TENSOR_SPACE = "shared";

function columnCount(warp: Warp, mask: number, row: number): number {
  requireWholeWarp(warp, mask);
  const columns = uniform(warp, mask, row, "the number of columns");
  if (columns >= 32 && columns <= TENSOR_COLUMNS && (columns & (columns - 1)) === 0) return columns;
  throw fault(
    warp,
    "invalid-operation",
    `names ${columns} columns of tensor memory; it must be a power of two from 32 to 512`,
  );
}

function allocate(opcode: Opcode): Form {
  opcode.expect("cta_group::1", "sync", "aligned", "b32");
  const space = takeSpace(opcode);
  return (operands) => {
    const result = operands.address(space);
    const count = operands.source("u32");
    operands.aligned();
    operands.touches("shared", 4);
    return (warp, mask) => {
      const { tensorMemory } = warp.block;
      if (!tensorMemory.mayAllocate)
        throw fault(warp, "invalid-operation", "allocates tensor memory after the block gave up that right");
      const column = tensorMemory.allocate(warp, columnCount(warp, mask, count));
      if (column === undefined) return warp.suspend(mask, tensorMemory.freed, true);
      ADDRESSES[0] = sharedAddressIn(warp, result, 0);
      STAGE[0] = column;
      transferUncounted(accessBy(warp, "write", ALLOCATION_RESULT), 1, "shared", 4);
    };
  };
}

function deallocate(opcode: Opcode): Form {
  opcode.expect("cta_group::1", "sync", "aligned", "b32");
  return (operands) => {
    const address = operands.source("b32");
    const count = operands.source("u32");
    operands.aligned();
    return (warp, mask) => {
      const columns = columnCount(warp, mask, count);
      warp.block.tensorMemory.free(
        accessBy(warp, "write", COLLECTIVE),
        uniform(warp, mask, address, "the address"),
        columns,
      );
    };
  };
}

/** `tcgen05.ld` and `tcgen05.st`. The ISA respects a register that depends on a load, so only memory is in flight. */
function move(opcode: Opcode, loads: boolean): Form {
  opcode.expect("sync", "aligned", "b32");
  const name = opcode.oneOf(...(Object.keys(MOVEMENT_SHAPES) as (keyof typeof MOVEMENT_SHAPES)[]));
  const { lanes, registers: perRepetition, place } = MOVEMENT_SHAPES[name];
  const registers = perRepetition * opcode.numbers(/^x(1|2|4|8|16|32|64|128)$/)[0];
  if (registers > 128) throw opcode.unsupported("it moves more than 128 registers");
  // When packing, a register's halves are the low halves of two neighbouring columns.
  const width = opcode.flag(loads ? "pack::16b" : "unpack::16b") ? 2 : 1;
  const isSplit = name === "16x32bx2";
  const columns = width * (isSplit ? registers : (32 * registers) / lanes);
  const offsets = new Int32Array(32 * registers).map((_, at) => {
    const [lane, column] = place(at & 31, at >> 5);
    return lane * TENSOR_COLUMNS + width * column;
  });

  return (operands) => {
    const results = loads ? operands.destinations("b32", registers) : undefined;
    const address = operands.address(TENSOR_SPACE);
    const split = isSplit ? operands.immediate() : 0;
    const rows = results ?? operands.sources("b32", registers);
    operands.aligned();
    return (warp, mask) => {
      requireWholeWarp(warp, mask);
      const { words, block } = warp;
      const start = uniform(warp, mask, address.row, "the address") + address.offset;
      const firstLane = start >>> 16;
      const column = start & 0xffff;
      const ownLanes = 32 * (warp.index & 3);
      if (firstLane < ownLanes || firstLane + lanes > ownLanes + 32) {
        const wanted = `lanes ${firstLane}-${firstLane + lanes - 1} of tensor memory`;
        throw fault(warp, "out-of-bounds", `uses ${wanted}, but can reach only ${ownLanes}-${ownLanes + 31}`);
      }
      const access = loads ? accessBy(warp, "read", LOAD) : accessBy(warp, "write", STORE);
      (loads ? warp.tensorLoads : warp.tensorStores).add(mask, access);
      for (let lane = firstLane; lane < firstLane + lanes; lane++) {
        block.tensorMemory.use(access, lane, column, columns);
        if (split !== 0) block.tensorMemory.use(access, lane, column + split, columns);
      }
      const cells = block.tensorMemory.words;
      for (let at = 0; at < offsets.length; at++) {
        const register = rows[at >> 5] + (at & 31);
        const cell = firstLane * TENSOR_COLUMNS + column + offsets[at] + (at & 16 ? split : 0);
        if (loads) words[register] = width === 1 ? cells[cell] : (cells[cell] & 0xffff) | (cells[cell + 1] << 16);
        else if (width === 1) cells[cell] = words[register];
        else cells.set([words[register] & 0xffff, words[register] >>> 16], cell);
      }
    };
  };
}

function valid<T>(warp: Warp, lane: number, what: string, decoded: T | string): T {
  if (typeof decoded !== "string") return decoded;
  throw fault(warp, "invalid-operation", `gives tcgen05.mma a bad ${what} descriptor: ${decoded}`, { lane });
}

/** The index of the first word of each row of a matrix in tensor memory. */
function useRows(access: Access, address: number, m: number, columns: number): number[] {
  const { warp } = access;
  const firstLane = address >>> 16;
  const column = address & 0xffff;
  if (firstLane !== 0 && !(m === 64 && firstLane === 16)) {
    throw fault(warp, "misaligned-access", `puts a matrix of ${m} rows at lane ${firstLane} of tensor memory`);
  }
  return Array.from({ length: m }, (_, row) =>
    warp.block.tensorMemory.use(access, firstLane + laneOfRow(row, m), column, columns),
  );
}

function readRows(
  access: Access,
  address: number,
  m: number,
  columns: number,
  element: Element,
  perWord: number,
  matrix: Float64Array,
): void {
  const { words } = access.warp.block.tensorMemory;
  let at = 0;
  for (const first of useRows(access, address, m, columns)) {
    for (let word = first; word < first + columns; word++) {
      for (let i = 0; i < perWord; i++) matrix[at++] = decodeElement(element, words[word], i);
    }
  }
}

function multiply(opcode: Opcode): Form {
  opcode.expect("cta_group::1");
  const kind = opcode.oneOf("kind::f16", "kind::tf32", "kind::f8f6f4", "kind::i8").slice("kind::".length) as MmaKind;
  if (kind === "i8") opcode.needsSpecific(100);
  opcode.ignore(/^collector::a::\w+$/);
  return (operands) => {
    const dAddress = operands.address(TENSOR_SPACE);
    const aOperand = operands.peek()?.kind === "address" ? operands.address(TENSOR_SPACE) : operands.source("b64");
    const bOperand = operands.source("b64");
    const shape = operands.source("b32");
    const disabledLanes = operands.peek()?.kind === "vector" ? operands.sources("b32", 4) : undefined;
    const accumulates = operands.source("pred");
    const scale = operands.remaining > 0 ? 2 ** -operands.immediate() : 1;

    return eachLane((warp, lane) => {
      const { words, block } = warp;
      const decoded = valid(warp, lane, "instruction", decodeInstructionDescriptor(words[shape + lane], kind));
      const { m, n, transposed, sign, saturates } = decoded;
      const [a, b, d] = decoded.types.map(elementNamed);
      const pipe = block.tensorMemory.pipeOf(warp);
      const [read, write] = (["read", "write"] as const).map((kind) => accessBy(warp, kind, MULTIPLY));
      read.agent = write.agent = pipe.agent;
      read.time = write.time = pipe.commits + 1;
      const inShared = (row: number, element: Element, isTransposed: boolean): SharedOperand => {
        const descriptor = valid(
          warp,
          lane,
          "matrix",
          decodeTcgen05Descriptor(words[row + lane], words[row + 32 + lane]),
        );
        return { descriptor, element, isTransposed };
      };

      const address = addressIn(warp, dAddress, lane);
      if (typeof aOperand === "number") readOperand(read, inShared(aOperand, a, transposed[0]), 0, m, A);
      else if (transposed[0] || addressIn(warp, aOperand, lane) >>> 16 !== address >>> 16) {
        throw fault(warp, "invalid-operation", "has A in tensor memory transposed, or in other lanes than D", { lane });
      } else readRows(read, addressIn(warp, aOperand, lane), m, K_BYTES / 4, a, 32 / a.bits, A);
      readOperand(read, inShared(bOperand, b, transposed[1]), 0, n, B);
      if ((warp.predicate(accumulates) >>> lane) & 1) readRows(read, address, m, n, d, 1, D);
      else D.fill(0, 0, m * n);
      if (scale !== 1) for (let i = 0; i < m * n; i++) D[i] *= scale;
      multiplyAccumulate({ instruction: "tcgen05", capability: 100, a, b, d }, m, n, (8 * K_BYTES) / a.bits, sign);

      const cells = block.tensorMemory.words;
      useRows(write, address, m, n).forEach((first, row) => {
        const tensorLane = Math.floor(first / TENSOR_COLUMNS);
        if (disabledLanes !== undefined && (words[disabledLanes[tensorLane >> 5] + lane] >>> tensorLane) & 1) return;
        for (let column = 0; column < n; column++)
          cells[first + column] = encodeAccumulator(d, D[row * n + column], saturates);
      });
      warp.launch.tracer?.instant(warp, "mma", "tcgen05.mma", { m, n });
    });
  };
}

function commit(opcode: Opcode): Form {
  opcode.expect("cta_group::1", "mbarrier::arrive::one", "b64");
  const multicasts = opcode.flag("multicast::cluster");
  const space = takeSpace(opcode);
  return (operands) => {
    const address = operands.address(space);
    const receivers = multicasts ? operands.source("b16") : undefined;
    return eachLane((warp, lane) => {
      const also = warp.block.tensorMemory.pipeOf(warp).commit();
      // Triton gives a shared address, widened, where the ISA asks for a generic one; the hardware takes the low word.
      const own = addressIn(warp, address, lane) >>> 0;
      const targets =
        receivers === undefined ? [own] : ranksIn(warp, lane, receivers).map((rank) => clusterAddress(own, rank));
      for (const target of targets) MBarrier.at(warp, lane, target).arrive(warp, 1, { also });
    });
  };
}

function wait(opcode: Opcode, pending: "tensorLoads" | "tensorStores"): Form {
  opcode.expect("sync", "aligned");
  return (operands) => {
    operands.aligned();
    return (warp, mask) => warp[pending].drain(mask).forEach(complete);
  };
}

function relinquish(opcode: Opcode): Form {
  opcode.expect("cta_group::1", "sync", "aligned");
  return (operands) => {
    operands.aligned();
    return ({ block }) => {
      block.tensorMemory.mayAllocate = false;
    };
  };
}

const ACTIONS: Record<string, (opcode: Opcode) => Form> = {
  alloc: allocate,
  dealloc: deallocate,
  relinquish_alloc_permit: relinquish,
  ld: (opcode) => move(opcode, true),
  st: (opcode) => move(opcode, false),
  "wait::ld": (opcode) => wait(opcode, "tensorLoads"),
  "wait::st": (opcode) => wait(opcode, "tensorStores"),
  mma: multiply,
  commit,
  "fence::before_thread_sync": () => () => (warp) => warp.block.tensorMemory.pipeOf(warp).fenceBeforeSync(),
  "fence::after_thread_sync": () => () => (warp) => warp.block.tensorMemory.pipeOf(warp).fenceAfterSync(),
};

export const TCGEN05: Decoders = {
  tcgen05(opcode) {
    opcode.needsSpecific(100, 103);
    return ACTIONS[opcode.oneOf(...Object.keys(ACTIONS))](opcode);
  },
};
