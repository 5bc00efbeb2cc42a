/**
 * A left operand that comes straight from a load is read one row at a time, and never past the rows that are needed.
 * So a tile that only hangs over the bottom of its tensor needs no padded copy.
 */
import type { MmaOp, Value } from "../../ir/tile.js";
import type { Index } from "../builder.js";
import type { Source } from "../evaluate.js";
import type { Frame } from "../frame.js";
import { resultAxes } from "../fusion.js";
import { coordinate, indexOf, innerAxis, movedTo } from "../points.js";

export interface LoadedRows {
  readonly tile: Value;
  /** The axis of the tile that counts the rows. They run along its inner axis. */
  readonly axis: number;
}

/** Shorter rows may be read several to a vector. */
const LEAST_ROW = 16;

export function loadedRowsOf({ fusion, outline }: Frame, { a }: MmaOp): LoadedRows | undefined {
  const follow = (tile: Value, [down, along]: readonly number[]): LoadedRows | undefined => {
    const op = fusion.expressionOf(tile);
    if (op?.kind === "map" && op.fn === "cast") return follow(op.args[0], [down, along]);
    if (op?.kind === "reshape" || op?.kind === "permute") {
      const axes = [down, along].map((axis) => resultAxes(op)?.indexOf(axis) ?? -1);
      return axes.includes(-1) ? undefined : follow(op.source, axes);
    }
    const isInPlace = outline.definitions.get(tile)?.kind === "load" && !fusion.buffered.has(tile);
    return isInPlace && along === innerAxis(tile.shape) ? { tile, axis: down } : undefined;
  };
  return a.shape.length === 2 && a.shape[1] >= LEAST_ROW ? follow(a, [0, 1]) : undefined;
}

/** How much of each axis of a loaded tile its readers may touch. */
export function reachInto(frame: Frame, tile: Value): readonly Index[] {
  const [reader, ...others] = frame.fusion.readsOf(tile).map(({ root }) => root);
  const rows = others.length === 0 && reader?.kind === "mma" ? loadedRowsOf(frame, reader) : undefined;
  const shape: readonly Index[] = tile.shape;
  return rows?.tile === tile ? shape.with(rows.axis, frame.f.max(frame.boundsOf(tile)[rows.axis], 1)) : shape;
}

/** The last of `rows` stands in for those after it. */
export function withinRows({ f }: Frame, source: Source, rows: Index): Source {
  if (rows === source.shape[0]) return source;
  const last = f.max(f.add(rows, -1), 0);
  return {
    ...source,
    read: (point) => source.read(movedTo(point, 0, coordinate(f.min(indexOf(f, point.at[0]), last)))),
  };
}
