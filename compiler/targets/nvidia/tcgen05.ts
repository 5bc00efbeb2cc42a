/** Lowers `mma` to Blackwell's `tcgen05.mma`, which one thread issues for the block. See PTX ISA 9.7.16.10. */
import { bytesOf, isFloat, type DTypeName } from "../../../core/dtypes.js";
import type { SharedBuffer } from "../../gpu/allocator.js";
import type { Analysis } from "../../gpu/analysis.js";
import type { Lowering } from "../../gpu/context.js";
import { sizesOf } from "../../gpu/mma-plan.js";
import type { MmaPlan, MmaSite } from "../../gpu/mma.js";
import type { RegisterTile } from "../../gpu/tiles.js";
import { singleBits, span } from "../../layout/bits.js";
import { Layout } from "../../layout/layout.js";
import type { Register } from "../../thread/ir.js";
import type { Architecture } from "./architectures.js";
import { divideAmongGroups, groupDepth, MAX_INSTRUCTION_N, operandInShared, startsFromZero } from "./group-operands.js";
import { descriptorsOf } from "./swizzled.js";
import { synchroniseTensorMemory, TENSOR_MEMORY_LANES, TensorMemory, TensorMemoryTile } from "./tensor-memory.js";

const INSTRUCTION_M = TENSOR_MEMORY_LANES;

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

export const tcgen05Opcode = (input: DTypeName): string => `tcgen05.mma.cta_group::1.kind::${KINDS[input]?.[0]}`;

export function instructionDescriptor(
  input: DTypeName,
  columns: number,
  transposeA: boolean,
  transposeB: boolean,
): number {
  const [sum, code] = [isFloat(input) ? 1 : 2, KINDS[input]?.[1] ?? 0];
  const transposes = (Number(transposeA) << 15) | (Number(transposeB) << 16);
  return (sum << 4) | (code << 7) | (code << 10) | transposes | ((columns >> 3) << 17) | ((INSTRUCTION_M >> 4) << 24);
}

const memories = new WeakMap<Analysis, TensorMemory>();

export function tensorMemoryMma(
  { sm }: Architecture,
  { analysis, geometry, op, leftInRegisters, accumulation }: MmaSite,
): MmaPlan | undefined {
  const { m, n, k } = sizesOf(op);
  const input = op.a.dtype;
  const depth = groupDepth(op, geometry.warpBits, INSTRUCTION_M);
  const groups = depth ? divideAmongGroups(op, geometry.warpBits, INSTRUCTION_M) : undefined;
  // A kernel that uses `tilec/arch` manages tensor memory itself, and sm_103 has no integer kind.
  if (!depth || !groups || analysis.hasArchOps || (sm === 103 && !isFloat(input))) return undefined;

  /** Warp `w` can reach only the lanes from `32 * (w % 4)`. Warps that share rows split the width as they split N. */
  const rowPerLane = (width: number): Layout => {
    const rows = singleBits(INSTRUCTION_M - 1).map((row) => row * width);
    return new Layout(m * width - 1, rows.slice(0, 5), [
      ...rows.slice(5),
      ...groups.map(([row, column]) => row * width + (column * width) / n),
    ]);
  };
  const accumulator = rowPerLane(n);
  const splits = groups.filter(([, column]) => column).length;
  const left = leftInRegisters && bytesOf(input) === 2 && k >> splits >= 2 ? rowPerLane(k) : undefined;
  const [sums, factors] = [new TensorMemoryTile(op.acc.dtype, m, n), left && new TensorMemoryTile(input, m, k)];
  const memory = memories.get(analysis) ?? new TensorMemory();
  memories.set(analysis, memory);
  const firstColumn = memory.reserve(Math.ceil((sums.columns + (factors?.columns ?? 0)) / 32) * 32);
  if (firstColumn === undefined) return undefined;
  const columns = Math.min(n, MAX_INSTRUCTION_N);
  const originOf = (context: Lowering, offset = 0): Register =>
    context.b.map("add", memory.open(context).origin, firstColumn + offset);

  const multiply = (context: Lowering, adds: boolean, mayLag: boolean): void => {
    const { b } = context;
    const buffers: SharedBuffer[] = [];
    if (left) factors?.write(context, originOf(context, sums.columns), context.get(op.a, left));
    const a = left ? undefined : operandInShared(context, op, "a", INSTRUCTION_M, buffers);
    const right = operandInShared(context, op, "b", columns, buffers);
    const lags = mayLag && !left && buffers.length === 0;
    if (!lags) synchroniseTensorMemory(context);
    context.touch(buffers, false);
    context.remark(() => ({ kind: "mma", instruction: tcgen05Opcode(input) }));
    const shape = b.int(instructionDescriptor(input, columns, a?.transposed ?? false, right.transposed));
    const number = memory.issue(context, () => {
      const [describeA, describeB] = [
        a && descriptorsOf(context, "tcgen05", a),
        descriptorsOf(context, "tcgen05", right),
      ];
      for (const along of span(singleBits((k - 1) & -depth))) {
        for (const position of span(singleBits((m * n - 1) & ~((INSTRUCTION_M - 1) * n) & -columns))) {
          const start = Math.floor(position / n) * k + along;
          const x = describeA?.(start) ?? originOf(context, sums.columns + (factors?.offsetOf(start) ?? 0));
          const args = [originOf(context, sums.offsetOf(position)), x, describeB(along * n + (position % n)), shape];
          b.native(`${tcgen05Opcode(input)} [$0], ${a ? "$1" : "[$1]"}, $2, $3, $4;`, [
            ...args,
            adds || along > 0 ? b.true : b.false,
          ]);
        }
      }
    });
    context.overlapWith(op);
    memory.waitFor(context, b.map("sub", number, Number(lags)));
    for (const buffer of buffers) context.shared.free(buffer);
  };

  const read = (context: Lowering): RegisterTile => sums.read(context, originOf(context), accumulator);
  const plan: Omit<MmaPlan, "lower"> = {
    accumulator,
    a: left,
    prepare: (context) => void memory.open(context),
    settle(context, operand, buffers) {
      if (operand === "a" && left) return;
      context.set(
        op[operand],
        operandInShared(context, op, operand, operand === "a" ? INSTRUCTION_M : columns, buffers).tile,
      );
    },
  };
  if (!accumulation) {
    const lower = (context: Lowering): RegisterTile => {
      const adds = !startsFromZero(context, op);
      if (adds) sums.write(context, originOf(context), context.get(op.acc, accumulator));
      multiply(context, adds, false);
      return read(context);
    };
    return { ...plan, lower };
  }
  return {
    ...plan,
    enter(context, start) {
      sums.write(context, originOf(context), start);
      synchroniseTensorMemory(context);
    },
    lower: (context) => multiply(context, true, accumulation.lags),
    leave(context) {
      memory.waitFor(context);
      return read(context);
    },
  };
}
