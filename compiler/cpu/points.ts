/** Places in a tile, as the code of a loop nest names them. */
import type { Shape } from "../ir/tile.js";
import type { Index, LoopBuilder } from "./builder.js";

/** `base + offset`. They stay apart, so that unrolled accesses share an address register. */
export interface Coordinate {
  readonly base?: string;
  readonly offset: number;
}

/** `lanes` elements in a row along `axis`, from `at` on. With one lane, `axis` does not count. */
export interface Point {
  readonly at: readonly Coordinate[];
  readonly axis: number;
  readonly lanes: number;
}

export const ORIGIN: Coordinate = { offset: 0 };

export const coordinate = (index: Index, offset = 0): Coordinate =>
  typeof index === "number" ? { offset: index + offset } : { base: index, offset };

export const indexOf = (f: LoopBuilder, { base, offset }: Coordinate): Index => f.add(base ?? 0, offset);

export const shifted = ({ base, offset }: Coordinate, by: number): Coordinate => ({ base, offset: offset + by });

export const plus = (f: LoopBuilder, a: Coordinate, b: Coordinate): Coordinate =>
  coordinate(f.add(a.base ?? 0, b.base ?? 0), a.offset + b.offset);

export const element = (at: readonly Coordinate[]): Point => ({ at, axis: -1, lanes: 1 });

export const movedTo = (point: Point, axis: number, to: Coordinate): Point => ({
  ...point,
  at: point.at.with(axis, to),
});

/** The last axis that is longer than 1, along which the elements of a dense tile are neighbours; or -1. */
export const innerAxis = (shape: Shape): number => shape.findLastIndex((extent) => extent > 1);

/** Below this extent, vectors along an axis are not worth their lanes. */
export const SHORT_AXIS = 4;

/** The axis to vectorise: the inner one, unless that holds mere pairs and another is long. */
export function laneAxis(shape: Shape): number {
  const inner = innerAxis(shape);
  const long = shape.findLastIndex((extent) => extent >= 2 * SHORT_AXIS);
  return shape[inner] === 2 && long >= 0 ? long : inner;
}

/**
 * For a reshape that only adds and drops axes of extent 1: the axis of `to` that each axis of `from` becomes, or -1
 * for one of extent 1. Undefined for any other reshape.
 */
export function matchingAxes(from: Shape, to: Shape): number[] | undefined {
  const long = to.flatMap((extent, axis) => (extent > 1 ? [axis] : []));
  let next = 0;
  const axes = from.map((extent) => (extent > 1 ? long[next++] : -1));
  return next === long.length && axes.every((axis, i) => axis === -1 || to[axis] === from[i]) ? axes : undefined;
}

export function denseStrides(shape: Shape): number[] {
  return shape.map((extent, axis) => (extent === 1 ? 0 : shape.slice(axis + 1).reduce((a, b) => a * b, 1)));
}
