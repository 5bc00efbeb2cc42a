/** Between registers and `STAGE`. Each register of a vector is one element. */
import type { Warp } from "../machine/warp.js";
import { bitsOf, isSigned, type PtxType } from "../translate/types.js";
import { STAGE, STAGE_WORDS } from "./transfer.js";

type Copy = (warp: Warp, mask: number) => void;

const wordRows = (rows: readonly number[], bits: number): readonly number[] =>
  bits === 32 ? rows : rows.flatMap((row) => Array.from({ length: bits / 32 }, (_, word) => row + 32 * word));

export function fromStage(rows: readonly number[], type: PtxType): Copy {
  const bits = bitsOf(type);
  if (bits >= 32) {
    const targets = wordRows(rows, bits);
    return ({ words }, mask) => {
      for (let i = 0; i < targets.length; i++) {
        const row = targets[i];
        for (let lane = 0; lane < 32; lane++)
          if ((mask >>> lane) & 1) words[row + lane] = STAGE[lane * STAGE_WORDS + i];
      }
    };
  }
  const kept = isSigned(type) ? -1 : 2 ** bits - 1;
  return ({ words }, mask) => {
    for (let i = 0; i < rows.length; i++) {
      const row = rows[i];
      const word = (i * bits) >> 5;
      const above = 32 - bits - ((i * bits) & 31);
      for (let lane = 0; lane < 32; lane++) {
        if ((mask >>> lane) & 1)
          words[row + lane] = ((STAGE[lane * STAGE_WORDS + word] << above) >> (32 - bits)) & kept;
      }
    }
  };
}

/** It fills every lane's part of the stage, which is harmless and quicker. */
export function toStage(rows: readonly number[], type: PtxType): (warp: Warp) => void {
  const bits = Math.min(bitsOf(type), 32);
  const sources = bits < 32 ? rows : wordRows(rows, bitsOf(type));
  const field = -1 >>> (32 - bits);
  return ({ words }) => {
    for (let i = 0; i < sources.length; i++) {
      const row = sources[i];
      const word = (i * bits) >> 5;
      const shift = (i * bits) & 31;
      for (let lane = 0, at = word; lane < 32; lane++, at += STAGE_WORDS) {
        STAGE[at] = (shift === 0 ? 0 : STAGE[at]) | ((words[row + lane] & field) << shift);
      }
    }
  };
}
