/** The ways to write a loop that makes about `n` trips. */
import type { Statement } from "../statements.js";
import { MAX_TRIPS, type Draft } from "./draft.js";

/** Where a trip is, as expressions. */
export interface Trip {
  /** In tiles. */
  readonly index: string;
  /** In elements, if that is what the loop counts. */
  readonly offset?: string;
}

type Head = Omit<Statement, "blocks"> & Partial<Trip>;

/** How many trips a loop makes for the tile `i` of the result. */
export function tripCount(d: Draft): string {
  return d.choose([
    [6, undefined, () => "s0"],
    [1, undefined, () => String(d.random.between(1, MAX_TRIPS))],
    [2, "trips that vary", () => `(s0 + i * ${d.random.pick([1, 2, 3])}) % ${d.random.pick([3, 4, 6])}`],
    [1, "trips that vary", () => `Math.max(t.load(${d.indices(d.tiles, 5)}, [i], []), 0)`],
  ]);
}

/** Whatever ends the loop is part of its head, so that shrinking cannot make it endless. */
function head(d: Draft, k: string, n: string, depth: number, mayContinue: boolean): Head {
  const { random } = d;
  const size = () => d.define("size", `${n} * ${depth} - ${random.pick([0, 0, 1, depth / 2])}`);
  const rising = (test: string, step = `${k}++`, start = "0") => ({
    text: `for (let ${k} = ${start}; ${test}; ${step})`,
  });
  const declared = (start: number, rest: Head): Head => {
    d.emit(`let ${k} = ${start};`);
    return rest;
  };
  const inElements = { index: `t.floorDiv(${k}, ${depth})`, offset: k };
  return d.choose<Head>([
    [8, "a plain test", () => rising(`${k} < ${n}`)],
    [2, "a plain test", () => rising(`${k} < t.cdiv(${size()}, ${depth})`)],
    [3, "a float test", () => rising(`${k} < ${size()} / ${depth}`)],
    [2, "a test of a multiple or a sum", () => rising(`${k} * ${depth} < ${size()}`)],
    [1, "a test of a multiple or a sum", () => rising(`${k} + 1 <= ${n}`)],
    [1, "a test of a multiple or a sum", () => rising(`(${k} + 1) * ${depth} <= ${size()}`)],
    [2, "a test with !==", () => rising(`${k} !== ${n}`)],
    [2, "two tests", () => rising(`${k} < s1 + 3 && ${k} * ${depth} < ${size()}`)],
    [1, "counting down", () => rising(`${k} >= 0`, `${k}--`, `${n} - 1`)],
    [
      1,
      "counting down",
      () => ({ ...rising(`${k} ${random.pick([">", "!=="])} 0`, `${k}--`, n), index: `(${k} - 1)` }),
    ],
    [2, "a step other than 1", () => ({ ...rising(`${k} < ${size()}`, `${k} += ${depth}`), ...inElements })],
    [1, "a step other than 1", () => rising(`${k} < ${n}`, `${k} += ${random.pick(["2", "s1 + 1"])}`, "s1 & 1")],
    [1, "while", () => declared(-1, { text: `while (++${k} < ${n})` })],
    [mayContinue ? 0 : 2, "while", () => declared(0, { text: `while (${k} < ${n})`, closing: `  ${k}++;\n}` })],
    [2, "do", () => declared(0, { text: "do", closing: `} while (++${k} < ${n});` })],
    [
      3,
      "a break on the counter",
      () => ({
        ...rising(random.pick(["", `${k} < 5`])),
        opening: `if (${k} * ${depth} >= ${size()}) break;`,
      }),
    ],
  ]);
}

/** Emits a loop over `n` tiles of `depth` elements. */
export function loop(d: Draft, n: string, depth: number, mayContinue: boolean, body: (trip: Trip) => void): void {
  const k = d.freshName("k");
  const { index = k, offset, ...statement } = head(d, k, d.define("n", n), depth, mayContinue);
  d.emit({ ...statement, blocks: [d.block(() => body({ index, offset }))] });
}
