/** Lowers `mma` to Hopper's `wgmma`, which four warps issue together. See PTX ISA 9.7.15.5. */
import { bytesOf, isFloat, type DTypeName } from "../../../core/dtypes.js";
import type { SharedBuffer } from "../../gpu/allocator.js";
import type { Lowering } from "../../gpu/context.js";
import { sizesOf } from "../../gpu/mma-plan.js";
import type { MmaPlan, MmaSite } from "../../gpu/mma.js";
import { groupStarts, RegisterTile } from "../../gpu/tiles.js";
import { singleBits, span } from "../../layout/bits.js";
import { Layout } from "../../layout/layout.js";
import type { Register } from "../../thread/ir.js";
import { ptxType } from "./assembly.js";
import { divideAmongGroups, groupDepth, MAX_INSTRUCTION_N, operandInShared, startsFromZero } from "./group-operands.js";
import { descriptorsOf } from "./swizzled.js";

const INSTRUCTION_M = 64;
/** All of a thread's part of the accumulator must be in registers at once. */
const MAX_ACCUMULATOR_REGISTERS = 128;

/** What follows the descriptors: whether to add, and where the dtype has them, scales of 1 and transpositions. */
function modifiers(input: DTypeName, adds: string, transposes: readonly boolean[]): string {
  const scales = isFloat(input) ? [1, 1] : [];
  return [adds, ...scales, ...(bytesOf(input) === 2 ? transposes.map(Number) : [])].join(", ");
}

export function warpgroupMma({ geometry, op, leftInRegisters, accumulation }: MmaSite): MmaPlan | undefined {
  const { m, n, k } = sizesOf(op);
  const input = op.a.dtype;
  const depth = groupDepth(op, geometry.warpBits, INSTRUCTION_M);
  const groups = depth ? divideAmongGroups(op, geometry.warpBits, INSTRUCTION_M) : undefined;
  if (!depth || !groups) return undefined;

  const columns = Math.min(MAX_INSTRUCTION_N, n >> groups.filter(([, column]) => column).length);
  const laneRows = (width: number): number[] => [width, 2 * width, 4 * width];
  const sums = [1, 8 * n, ...singleBits((columns - 1) & -8)];
  const warps = [16 * n, 32 * n, ...groups.map(([row, column]) => row * n + column)];
  const accumulator = new Layout(m * n - 1, [2, 4, ...laneRows(n)], warps, sums);
  const word = depth / 8;
  const factors = [...singleBits(word - 1), 8 * k, 4 * word];
  const leftGroups = groups.map(([row]) => row * k);
  const left = leftInRegisters
    ? new Layout(m * k - 1, [word, 2 * word, ...laneRows(k)], [16 * k, 32 * k, ...leftGroups], factors)
    : undefined;
  if (accumulator.count > MAX_ACCUMULATOR_REGISTERS >> Math.max(0, geometry.warpBits - 3)) return undefined;

  const sumType = isFloat(input) ? "f32" : "s32";
  const name = `wgmma.mma_async.sync.aligned.m64n${columns}k${depth}.${sumType}.${ptxType(input)}.${ptxType(input)}`;
  const blocks = groupStarts(accumulator, sums);
  const inOrder = (tile: RegisterTile): Register[] => blocks.flatMap((first) => tile.group(first, sums));
  const fromOrder = (registers: Register[]): RegisterTile =>
    RegisterTile.buildInGroups(accumulator, sums, () => registers.splice(0, 1 << sums.length));

  /** One batch of instructions as one text. `sumAt` names each accumulator register; other operands start at `first`. */
  const batch = (
    context: Lowering,
    sumAt: (i: number) => string,
    first: number,
    adds: boolean,
    mayLag: boolean,
  ): { ptx: string; args: Register[] } => {
    const { b } = context;
    const buffers: SharedBuffer[] = [];
    const inRegisters = left && context.get(op.a, left);
    const a = left ? undefined : operandInShared(context, op, "a", INSTRUCTION_M, buffers);
    const right = operandInShared(context, op, "b", columns, buffers);
    context.touch(buffers, false);
    context.remark(() => ({ kind: "mma", instruction: name }));
    const inWarpgroup = Array<number>(geometry.laneBits + 2).fill(0);
    const describeA = a && descriptorsOf(context, "wgmma", a, [...inWarpgroup, ...leftGroups]);
    const describeB = descriptorsOf(context, "wgmma", right, [...inWarpgroup, ...groups.map(([, column]) => column)]);
    const args: Register[] = [];
    const operand = (register: Register): string =>
      `$${first + (args.includes(register) ? args.indexOf(register) : args.push(register) - 1)}`;
    const lines = span(singleBits((k - 1) & -depth)).flatMap((along) =>
      blocks.map((position, block) => {
        const start = Math.floor(position / n) * k + along;
        const words = inRegisters && b.toWords(inRegisters.group(start, factors));
        const x = describeA ? operand(describeA(start)) : `{${words?.map(operand).join(", ")}}`;
        const d = span(sums).map((_, i) => sumAt((block << sums.length) + i));
        const transposes = [...(a ? [a.transposed] : []), right.transposed];
        const rest = modifiers(input, operand(adds || along > 0 ? b.true : b.false), transposes);
        return `${name} {${d.join(", ")}}, ${x}, ${operand(describeB(along * n + (position % n)))}, ${rest};`;
      }),
    );
    for (const buffer of buffers) context.shared.free(buffer);
    const wait = `wgmma.wait_group.sync.aligned ${Number(mayLag && !left && buffers.length === 0)};`;
    return {
      ptx: ["wgmma.fence.sync.aligned;", ...lines, "wgmma.commit_group.sync.aligned;", wait].join("\n\t"),
      args,
    };
  };

  const settle: MmaPlan["settle"] = (context, operand, buffers) => {
    if (operand === "a" && left) return context.set(op.a, context.get(op.a, left));
    context.set(
      op[operand],
      operandInShared(context, op, operand, operand === "a" ? INSTRUCTION_M : columns, buffers).tile,
    );
  };

  if (!accumulation?.lags) {
    const lower = (context: Lowering): RegisterTile => {
      const adds = !startsFromZero(context, op);
      const start = inOrder(context.get(op.acc, accumulator));
      const { ptx, args } = batch(context, (i) => `$${i}`, start.length * (adds ? 2 : 1), adds, false);
      context.overlapWith(op);
      return fromOrder(
        adds ? context.b.native(`+${ptx}`, [...start, ...args], start) : context.b.native(ptx, args, start),
      );
    };
    return { accumulator, a: left, settle, lower };
  }

  // Registers that are in flight from one trip to the next must not be copied, so LLVM is not told of them.
  let stem = "";
  const types = Array(accumulator.count).fill({ dtype: op.acc.dtype, lanes: 1 });
  const moves = (move: (sum: string, operand: string) => string): string[] =>
    types.map((_, i) => `mov.b32 ${move(`${stem}${i}`, `$${i}`)};`);
  return {
    accumulator,
    a: left,
    settle,
    prepare(context) {
      stem = context.freshName("sum");
      context.b.native(`.reg .${sumType} ${stem}<${accumulator.count}>;`, []);
    },
    enter: ({ b }, start) => void b.native(moves((sum, operand) => `${sum}, ${operand}`).join("\n\t"), inOrder(start)),
    lower(context) {
      const { ptx, args } = batch(context, (i) => `${stem}${i}`, 0, true, true);
      context.overlapWith(op);
      context.b.native(ptx, args);
    },
    leave({ b }) {
      const ptx = ["wgmma.wait_group.sync.aligned 0;", ...moves((sum, operand) => `${operand}, ${sum}`)].join("\n\t");
      return fromOrder(b.native(ptx, [], types));
    },
  };
}
