/** Hopper's `wgmma`, which four warps issue together: PTX ISA 9.7.15.5. */
import { bytesOf, isFloat } from "../../../core/dtypes.js";
import type { ProductForm, WarpgroupMma, WarpgroupWork } from "../../gpu/instructions.js";
import { DEPTH_PER_METADATA } from "../../ir/sparsity.js";
import { log2, singleBits, span } from "../../layout/bits.js";
import { withinWord } from "../../layout/metadata.js";
import { instructionDepth } from "../../layout/operand-matrix.js";
import type { ThreadBuilder } from "../../thread/builder.js";
import type { Register } from "../../thread/ir.js";
import { groupStarts, RegisterTile } from "../../thread/tiles.js";
import { ASYNC_MMA_INPUTS, isFp8, ptxType } from "./assembly.js";
import { descriptorsOf } from "./descriptors.js";
import { WGMMA_OVERHEAD, WGMMA_ROOM_AMONG_TILES } from "./registers.js";
import { metadataWord } from "./sparsity.js";

/** The 128 threads of a warpgroup share their descriptors, so these bits of a thread's number add nothing. */
const WITHIN_WARPGROUP = Array<number>(7).fill(0);

/**
 * For an operand that a loop does not change, `ptxas` computes the descriptor of each step along K ahead, and keeps it in
 * a register. From this many steps on, those registers are worth more than the shuffle that prevents it.
 */
const MANY_STEPS = 32;

function opcode({ inputs, isSparse }: ProductForm, columns: number): string {
  const [input] = inputs;
  const types = `${isFloat(input) ? "f32" : "s32"}.${inputs.map(ptxType).join(".")}`;
  const depth = (isSparse ? 2 : 1) * instructionDepth(input);
  return `wgmma.mma_async${isSparse ? ".sp" : ""}.sync.aligned.m64n${columns}k${depth}.${types}`;
}

/** The whole group is one text, so that no copy of an operand can come between its fence and its instructions. */
function multiply(b: ThreadBuilder, work: WarpgroupWork): void {
  const { inputs, k, product, a, metadata, thread, used } = work;
  const [input] = inputs;
  const { n, groups, sums } = product;
  const depth = instructionDepth(input);
  const spread = metadata ? 2 : 1;
  const args: Register[] = [];
  const operand = (register: Register): string =>
    `$${args.includes(register) ? args.indexOf(register) : args.push(register) - 1}`;

  const staysInPlace = work.depth / depth >= MANY_STEPS;
  const ownColumns = [...WITHIN_WARPGROUP, ...groups.map(([, column]) => column)];
  const ownRows = [...WITHIN_WARPGROUP, ...groups.map(([row]) => row * k)];
  const describeRight = descriptorsOf(b, "wgmma", work.b, { thread, bases: ownColumns, staysInPlace });
  const fragment = product.leftLayout(input, k).register.slice(0, log2(depth / 2));
  const left = a instanceof RegisterTile ? a : descriptorsOf(b, "wgmma", a, { thread, bases: ownRows, staysInPlace });
  const leftAt = (start: number): string =>
    left instanceof RegisterTile
      ? `{${b.toWords(left.group(start, fragment)).map(operand).join(", ")}}`
      : operand(left(start));

  /** The word and the selector for the values from this position of `a` on. */
  function metadataAt(tile: RegisterTile, start: number): (string | number)[] {
    const first = (spread * start) / DEPTH_PER_METADATA;
    const word = metadataWord(b, tile.group(first, [withinWord(input, (spread * k) / DEPTH_PER_METADATA)]));
    return [operand(word), Number((first & tile.layout.lane[1]) !== 0)];
  }

  // Floats take scales of 1, and only those of 16 bits can be transposed.
  const transposes = [...(a instanceof RegisterTile ? [] : [a]), work.b].map(({ transposed }) => Number(transposed));
  const modifiers = [...(isFloat(input) ? [1, 1] : []), ...(bytesOf(input) === 2 ? transposes : [])];
  const steps = span(singleBits((k - 1) & -depth)).filter((along) => spread * along < work.depth);
  const lines = steps.flatMap((along) =>
    groupStarts(product.accumulator, sums).flatMap((position, block) => {
      // Warpgroups that divide the columns run the same instructions, so the first of them decides the width.
      const columns = Math.min(product.columns, used.columns - (position % n));
      if (columns <= 0 || position >= used.rows * n) return [];
      const registers = Array.from({ length: columns / 2 }, (_, i) => `${work.sum}${(block << sums.length) + i}`);
      const start = Math.floor(position / n) * k + along;
      const left = leftAt(start);
      const right = operand(describeRight(spread * along * n + (position % n)));
      const adds = operand(along > 0 ? b.true : work.accumulate);
      const places = metadata ? metadataAt(metadata, start) : [];
      const operands = [`{${registers.join(", ")}}`, left, right, ...places, adds, ...modifiers];
      return `${opcode({ inputs, isSparse: metadata !== undefined }, columns)} ${operands.join(", ")};`;
    }),
  );
  b.native(["wgmma.fence.sync.aligned;", ...lines, "wgmma.commit_group.sync.aligned;"].join("\n\t"), args);
}

export const WGMMA: WarpgroupMma = {
  inputs: ASYNC_MMA_INPUTS,
  shortSumInputs: ASYNC_MMA_INPUTS.filter(isFp8),
  spareRegisters: { least: WGMMA_OVERHEAD, amongTiles: WGMMA_ROOM_AMONG_TILES },
  opcode,
  multiply,
  wait: (b, pending) => void b.native(`wgmma.wait_group.sync.aligned ${pending};`, []),
};
