/** Instructions in which the lanes of a warp exchange values. */
import { ALL_LANES, firstLane, lanesOf } from "../machine/lanes.js";
import { CANONICAL_NAN, floatOf, wordOfFloat } from "../numerics/formats.js";
import type { Opcode } from "../translate/opcode.js";
import type { Decoders, Form } from "../translate/program.js";
import { maximumNumber, minimumNumber } from "./float.js";

/** Results are gathered here first, since a destination may also be a source. */
const RESULTS = new Int32Array(32);

function deliver(words: Int32Array, row: number, mask: number): void {
  for (let lane = 0; lane < 32; lane++) if ((mask >>> lane) & 1) words[row + lane] = RESULTS[lane];
}

function shuffle(opcode: Opcode): Form {
  opcode.expect("sync", "b32");
  const mode = opcode.oneOf("up", "down", "bfly", "idx");
  return (operands) => {
    const [value, inRange] = operands.items();
    const result = operands.destination("b32", value);
    const flag = inRange === undefined ? operands.storage.sink : operands.destination("pred", inRange);
    const source = operands.source("b32");
    const selector = operands.source("b32");
    const limits = operands.source("b32");
    operands.members();
    return (warp, mask) => {
      const { words } = warp;
      let valid = 0;
      for (let lane = 0; lane < 32; lane++) {
        const b = words[selector + lane] & 31;
        const segment = (words[limits + lane] >> 8) & 31;
        const bound = (lane & segment) | (words[limits + lane] & 31 & ~segment);
        const from =
          mode === "bfly"
            ? lane ^ b
            : mode === "idx"
              ? (lane & segment) | (b & ~segment)
              : mode === "up"
                ? lane - b
                : lane + b;
        const isValid = mode === "up" ? from >= bound : from <= bound;
        if (isValid) valid |= 1 << lane;
        // What a lane that takes no part would supply is undefined.
        RESULTS[lane] = !isValid ? words[source + lane] : (mask >>> from) & 1 ? words[source + from] : CANONICAL_NAN;
      }
      deliver(words, result, mask);
      warp.setPredicate(flag, mask, valid);
    };
  };
}

function vote(opcode: Opcode): Form {
  opcode.expect("sync");
  const mode = opcode.oneOf("all", "any", "uni", "ballot");
  const type = opcode.oneOf(mode === "ballot" ? "b32" : "pred");
  return (operands) => {
    const result = operands.destination(type);
    const source = operands.source("pred");
    const members = operands.members();
    return (warp, mask) => {
      const votes = warp.predicate(source);
      for (const lane of lanesOf(mask)) {
        const voters = warp.words[members + lane] & mask;
        const yes = votes & voters;
        const holds = mode === "any" ? yes !== 0 : yes === voters || (mode === "uni" && yes === 0);
        if (mode === "ballot") warp.words[result + lane] = yes;
        else warp.setPredicate(result, 1 << lane, holds ? ALL_LANES : 0);
      }
    };
  };
}

function match(opcode: Opcode): Form {
  opcode.expect("sync");
  const needsAll = opcode.oneOf("any", "all") === "all";
  const type = opcode.oneOf("b32", "b64");
  return (operands) => {
    const [value, agreed] = operands.items();
    const result = operands.destination("b32", value);
    const flag = agreed === undefined ? operands.storage.sink : operands.destination("pred", agreed);
    const low = operands.source(type);
    const members = operands.members();
    const high = type === "b64" ? low + 32 : low;
    return (warp, mask) => {
      const { words } = warp;
      for (const lane of lanesOf(mask)) {
        const group = words[members + lane] & mask;
        const isSame = (other: number): boolean =>
          words[low + other] === words[low + lane] && words[high + other] === words[high + lane];
        const same = lanesOf(group).reduce((lanes, other) => (isSame(other) ? lanes | (1 << other) : lanes), 0);
        RESULTS[lane] = needsAll && same !== group ? 0 : same;
        warp.setPredicate(flag, 1 << lane, same === group ? ALL_LANES : 0);
      }
      deliver(words, result, mask);
    };
  };
}

type Combine = (a: number, b: number) => number;

function reductionOf(opcode: Opcode): Combine {
  const operation = opcode.oneOf("add", "min", "max", "and", "or", "xor");
  if (operation === "add") {
    opcode.oneOf("u32", "s32");
    return (a, b) => (a + b) | 0;
  }
  if (operation !== "min" && operation !== "max") {
    opcode.expect("b32");
    return operation === "and" ? (a, b) => a & b : operation === "or" ? (a, b) => a | b : (a, b) => a ^ b;
  }
  const type = opcode.oneOf("u32", "s32", "f32");
  if (type !== "f32") return type === "s32" ? Math[operation] : (a, b) => Math[operation](a >>> 0, b >>> 0);
  opcode.needsSpecific(100, 103);
  const pick = opcode.flag("NaN") ? Math[operation] : operation === "min" ? minimumNumber : maximumNumber;
  return (a, b) => wordOfFloat(pick(floatOf(a), floatOf(b)));
}

function reduce(opcode: Opcode): Form {
  opcode.needs(80);
  opcode.expect("sync");
  const kept = opcode.flag("abs") ? 0x7fffffff : -1;
  const combine = reductionOf(opcode);
  return (operands) => {
    const result = operands.destination("b32");
    const source = operands.source("b32");
    const members = operands.members();
    return ({ words }, mask) => {
      for (const lane of lanesOf(mask)) {
        const group = words[members + lane] & mask;
        const leader = firstLane(group);
        if (leader !== lane) RESULTS[lane] = RESULTS[leader];
        else
          RESULTS[lane] = lanesOf(group)
            .map((other) => words[source + other] & kept)
            .reduce((a, b) => combine(a, b));
      }
      deliver(words, result, mask);
    };
  };
}

export const COLLECTIVE: Decoders = {
  shfl: shuffle,
  vote,
  match,
  redux: reduce,
  activemask(opcode) {
    opcode.expect("b32");
    return (operands) => {
      const result = operands.destination("b32");
      return ({ words }, mask) => {
        RESULTS.fill(mask);
        deliver(words, result, mask);
      };
    };
  },
  elect(opcode) {
    opcode.needs(90);
    opcode.expect("sync");
    return (operands) => {
      const [lane, chosen] = operands.items(2);
      const result = operands.destination("b32", lane);
      const flag = operands.destination("pred", chosen);
      operands.members();
      return (warp, mask) => {
        RESULTS.fill(firstLane(mask));
        deliver(warp.words, result, mask);
        warp.setPredicate(flag, mask, mask & -mask);
      };
    };
  },
};
