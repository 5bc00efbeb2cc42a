/** The ways for a trip to get a tile. Each gives small whole numbers, so that sums of products are exact in any order. */
import type { DTypeName } from "../../../core/dtypes.js";
import { list, MAX_TRIPS, type Draft } from "./draft.js";
import type { Trip } from "./heads.js";

export interface Wanted {
  readonly dtype: DTypeName;
  readonly shape: readonly [number, number];
  /** The axis along which the tile moves from trip to trip. */
  readonly axis: number;
  /** Whether it moves along the other axis with the tile `i` of the result. */
  readonly followsResult: boolean;
}

export interface Place extends Trip {
  /** The depth of the block around the loop. */
  readonly outside: number;
}

/** A scalar condition that needs no product. */
export function earlyCondition(d: Draft, { index }: Trip): string {
  const { random } = d;
  const onCounter = [`${index} === s1 + 1`, `(${index} + i) % 3 === 1`, `${index} > s1 + 1`, `(${index} & 1) === s1`];
  return d.choose([
    [1, "a condition on the counter", () => random.pick(onCounter)],
    [1, "a condition on a loaded scalar", () => `t.load(${d.tensor("i32", [16])}, [${index} + i], []) > 1`],
  ]);
}

function read(d: Draft, { dtype, shape, axis, followsResult }: Wanted, place: Place): string {
  const { random } = d;
  const { index, offset, outside } = place;
  const other = 1 - axis;
  const byAxis = <Item>(moving: Item, fixed: Item): Item[] => (axis === 0 ? [moving, fixed] : [fixed, moving]);
  const extents = () =>
    byAxis(d.extent(random.between(3, MAX_TRIPS), shape[axis]), d.extent(followsResult ? d.tiles : 1, shape[other]));
  const tile = followsResult ? "i" : "0";
  const plain = () => d.tensor(dtype, extents());
  const loadTile = (view: string, position: string, options = "") =>
    `t.load(${view}, ${list(byAxis(position, tile))}, ${list(shape)}${options})`;
  const load = (view: string) =>
    offset
      ? `t.loadAt(${view}, ${list(byAxis(offset, `${tile} * ${shape[other]}`))}, ${list(shape)})`
      : loadTile(view, index);
  const before = (expression: string) => d.defineAt(outside, "v", expression);

  const run = (start: string, along: number) => `${start} * ${shape[along]} + t.arange(${shape[along]})`;
  const gather = (tensor: string, moving: string, fixed: string) => {
    const [rows, columns] = byAxis(moving, fixed);
    return `t.gather(${tensor}, [t.expandDims(${rows}, 1), ${columns}])`;
  };
  const tokens = (count: number, position: string, along: number) =>
    `t.load(${d.indices(count * shape[along], 2 * shape[along])}, [${position}], [${shape[along]}])`;
  const paged = () => {
    const position = d.define("position", run(index, axis));
    const page = `t.gather(${d.indices((MAX_TRIPS * shape[axis]) / 8, shape[axis] / 4)}, [t.floorDiv(${position}, 8)])`;
    return gather(plain(), `${page} * 8 + ${position} % 8`, run(tile, other));
  };

  const sliced = () => {
    const whole = extents();
    const slices = random.pick([[0], [1], [0, 1]]).map((along) => {
      const start = random.pick(["0", "16", "s1 * 16", "s1 * 8", "s1", "i * 32"]);
      const length = random.pick([shape[along], 2 * shape[along], whole[along] - 24, whole[along] - 3]);
      const end = random.pick(["", `, ${start} + ${Math.max(length, 1)}`, `, s0 * ${shape[along]} - s1`]);
      return `.slice(${along}, ${start}${end})`;
    });
    const view = before(d.tensor(dtype, whole) + slices.join(""));
    return random.chance(0.15) ? loadTile(view, `${index} - 1`) : load(view);
  };
  const member = () => {
    const parameter = d.freshName("list");
    const length = random.between(2, 3);
    for (let item = 0; item < length; item++) d.tensor(dtype, extents(), { parameter, isItem: true });
    const view = `${parameter}[${random.pick(["1", "s1", "s1 & 1", `i % ${length}`, `${index} % ${length}`])}]`;
    return load(view);
  };
  const selected = () => {
    const position = random.pick(["s1 & 1", "i", `t.load(${d.indices(d.tiles, 2)}, [i], [])`]);
    return load(before(`${d.tensor(dtype, [2, ...extents()])}.select(0, ${position})`));
  };
  const written = () => {
    const view = before(`${d.tensor(dtype, [d.tiles, ...byAxis(4 * shape[axis], shape[other])])}.select(0, i)`);
    d.emit(`t.store(${view}, ${list(byAxis(`${index} + 1`, "0"))}, t.full(${list(shape)}, ${index} & 3, ${dtype}));`);
    return `t.load(${view}, ${list(byAxis(index, "0"))}, ${list(shape)})`;
  };
  const conditional = () => {
    const otherwise = random.chance(0.7) ? `t.zeros(${list(shape)}, ${dtype})` : load(plain());
    return `${earlyCondition(d, place)} ? ${otherwise} : ${load(plain())}`;
  };

  return d.choose([
    [22, undefined, () => load(plain())],
    [0.5, undefined, () => loadTile(plain(), index, `, { padding: ${dtype}(1) }`)],
    [1, undefined, () => loadTile(plain(), index, ", { tma: false }")],
    [3, "a sliced view", sliced],
    [2, "a member of a list", member],
    [1.5, "a selected view", selected],
    [2, "a load under a condition", conditional],
    [2, "a loaded index", () => loadTile(plain(), `t.load(${d.indices(MAX_TRIPS, 5)}, [${index}], [])`)],
    [1, "a loaded index", paged],
    [0.7, "a loaded index", () => gather(plain(), tokens(MAX_TRIPS, index, axis), run(tile, other))],
    [2, "a gather", () => gather(plain(), run(index, axis), before(tokens(d.tiles, tile, other)))],
    [0.7, "a gather", () => gather(plain(), run(index, axis), run(tile, other))],
    [1, "an operand made in registers", () => `${dtype}(${load(d.tensor("i8", extents()))} >> 1)`],
    [0.5, "an operand made in registers", () => `${dtype}(-${load(plain())})`],
    [0.5, "an operand that the loop writes", written],
  ]);
}

/** Declares the tile, and gives its name. `isTransposed` is the chance that memory holds it the other way round. */
export function operand(d: Draft, wanted: Wanted, place: Place, isTransposed: number): string {
  if (!d.random.chance(isTransposed)) return d.define("tile", read(d, wanted, place));
  const [rows, columns] = wanted.shape;
  return d.define(
    "tile",
    `t.transpose(${read(d, { ...wanted, shape: [columns, rows], axis: 1 - wanted.axis }, place)})`,
  );
}
