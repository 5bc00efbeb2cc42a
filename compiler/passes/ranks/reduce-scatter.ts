/**
 * Lowers a `reduceScatter` for a library whose own takes only so many bytes. Above that, each member gets its part from
 * every member, tile by tile, and combines them itself:
 *
 *     dist.reduceScatter %to, %from    becomes    if %bytes <= limit { call reducescatter(%to, %from) }
 *                                                 else {
 *                                                   call barrier()
 *                                                   for each tile { store %to, the sum of each member's get }
 *                                                   call sync()
 *                                                 }
 */
import { arithmeticType, bytesOf, isNarrow, type DTypeName } from "../../../core/dtypes.js";
import type { Reduction, Scope } from "../../../core/ranks/model.js";
import type { ElementOpName } from "../../ir/elementwise/index.js";
import { WARP_THREADS, type RankLibrary } from "../../ir/rank-library.js";
import type { ExchangeOp } from "../../ir/ranks.js";
import { elementCount, newValue, type LoadOp, type Shape, type TiledAxis, type Value } from "../../ir/tile.js";
import type { Rewriter } from "../rewriter.js";
import { lowerRemoteAccess } from "./accesses.js";

const COMBINING_FUNCTIONS: Readonly<Record<Reduction, ElementOpName>> = {
  sum: "add",
  prod: "mul",
  min: "min",
  max: "max",
  and: "and",
  or: "or",
  xor: "xor",
};

const TILE_ELEMENTS = 512;

export interface Setting {
  readonly library: RankLibrary;
  readonly indexType: DTypeName;
  /** The shape of the block or the role, if each of its threads runs the operation for itself. */
  readonly threads: Shape | undefined;
  /** The operation's position in `waitsIn`, if it waits. */
  readonly site: number;
}

/** How many callers share the tiles, and which of them this one is. */
function callersOf(b: Rewriter, scope: Scope, { threads }: Setting): { count: number; own: Value } {
  const word = { dtype: "i32", shape: [] } as const;
  let own = b.constant("i32", 0);
  if (!threads || scope === "thread") return { count: 1, own };
  const count = elementCount(threads);
  if (scope === "warp") return { count: Math.min(count, WARP_THREADS), own: b.gpu({ name: "laneIdx" }, [word])[0] };
  for (let axis = threads.length - 1; axis >= 0; axis--) {
    own = b.map("add", b.apply("mul", own, threads[axis]), b.gpu({ name: "threadIdx", axis }, [word])[0]);
  }
  return { count, own };
}

function reduceByGets(b: Rewriter, op: ExchangeOp, size: Value, setting: Setting): void {
  const { library, indexType, site } = setting;
  const { team, scope, to, from, count, reduction } = op;
  const toIndex = (value: Value): Value => b.cast(value, indexType);
  const step = setting.threads ? 1 : TILE_ELEMENTS;
  const type = { dtype: to.tensor.dtype, shape: [step] };
  const wideType = { ...type, dtype: isNarrow(type.dtype) ? arithmeticType(type.dtype) : type.dtype };
  const axesAt = (index: Value, start: Value): TiledAxis[] => [
    { index, step, start: toIndex(start), size: toIndex(count), stride: b.constant(indexType, 1) },
  ];
  const ownPart = b.map("add", from.offset, b.map("mul", b.cast(library.query(b, "rank", team), "i64"), count));

  function reduceTile(index: Value): void {
    const load: LoadOp = {
      kind: "load",
      tensor: from.tensor,
      axes: axesAt(index, ownPart),
      padding: b.constant(type.dtype, 0),
      hints: {},
      results: [newValue(type)],
      span: op.span,
    };
    const member = newValue({ dtype: indexType, shape: [] });
    const soFar = newValue(wideType);
    const body = b.block([member, soFar], () => {
      const peer = library.worldRank(b, team, b.cast(member, "i32"));
      const tile = b.cast(lowerRemoteAccess(b, library, load, peer, true)[0], wideType.dtype);
      const combined = b.map(COMBINING_FUNCTIONS[reduction as Reduction], soFar, tile);
      return [b.map("select", b.broadcast(b.apply("eq", member, 0), type.shape), tile, combined)];
    });
    const [total] = b.emit({ kind: "for", trips: toIndex(size), inits: [b.like(wideType, 0)], body }, [wideType]);
    const value = b.cast(total, type.dtype);
    b.emit({ kind: "store", tensor: to.tensor, axes: axesAt(index, to.offset), value, hints: { tma: false } }, []);
  }

  const callers = callersOf(b, scope, setting);
  const perTrip = callers.count * step;
  const trips = toIndex(b.apply("div", b.apply("add", count, perTrip - 1), perTrip));
  library.meet(b, "barrier", team, scope, site);
  const trip = newValue(trips);
  const body = b.block([trip], () => {
    reduceTile(b.map("add", b.apply("mul", trip, callers.count), toIndex(callers.own)));
    return [];
  });
  b.emit({ kind: "for", trips, inits: [], body }, []);
  // A member may overwrite its `from` once it has returned, so all must have read it by then.
  library.meet(b, "sync", team, scope, site);
}

/** `callLibrary` emits the library's own collective. */
export function lowerReduceScatter(b: Rewriter, op: ExchangeOp, setting: Setting, callLibrary: () => void): void {
  const { library } = setting;
  if (library.mostScatteredBytes === undefined) return callLibrary();
  const size = library.query(b, "size", op.team);
  const elements = b.map("mul", op.count, b.cast(size, "i64"));
  const condition = b.apply("le", elements, library.mostScatteredBytes / bytesOf(op.from.tensor.dtype));
  b.when(condition, callLibrary, () => reduceByGets(b, op, size, setting));
}
