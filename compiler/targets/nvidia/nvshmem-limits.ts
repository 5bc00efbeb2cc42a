/**
 * Keeps calls within what NVSHMEM's device collectives get right. The facts are from `non_abi/device/coll` among the
 * headers of 3.5.19, and `tests/ranks/linked` runs the library on both sides of each limit that it can reach.
 */
import { bytesOf } from "../../../core/dtypes.js";
import { WORLD } from "../../../core/ranks/model.js";
import { REDUCE_ROUND_BYTES } from "../../../core/ranks/nvshmem.js";
import type { TileBuilder } from "../../ir/builder.js";
import { WARP_THREADS, type ExchangeCall } from "../../ir/rank-library.js";
import { newValue, type Value } from "../../ir/tile.js";

/** The library keeps offsets within a collective in an `int`, and steps beyond the last. */
const MOST_OFFSET = 2 ** 31 - 2 ** 11;

/** How many of the elements that are `left` the next call of `reduce` may take. */
function pieceOf(b: TileBuilder, call: ExchangeCall, left: Value, sizeOf: (team: Value) => Value): Value {
  const { team, scope, dtype, to, from, threads = WARP_THREADS } = call;
  const wide = (value: number): Value => b.constant("i64", value);
  const size = b.cast(sizeOf(team), "i64");

  // In each further round a member sends `from` again. In place, that already holds what it received in the first.
  const others = b.map("max", b.map("sub", size, wide(1)), wide(1));
  const inOneRound = b.map("max", b.map("div", wide(REDUCE_ROUND_BYTES / bytesOf(dtype)), others), wide(1));
  const isResent = b.map("and", b.map("eq", to, from), b.map("lt", wide(2), size));
  const piece = b.map("min", left, b.map("select", isResent, inOneRound, wide(MOST_OFFSET)));
  if (scope !== "block" || bytesOf(dtype) < 4) return piece;

  // For a small even count in any team of all ranks, a block gathers through the library's own team of the machine. Two
  // such teams would clash there, and only full warps take part. An odd count goes another way.
  const world = b.constant("i32", WORLD);
  const isUnfit = threads % WARP_THREADS === 0 ? b.map("ne", team, world) : b.constant("bool", 1);
  const hasAllRanks = b.map("eq", sizeOf(team), sizeOf(world));
  const isEven = b.map("and", b.map("eq", b.map("and", piece, wide(1)), wide(0)), b.map("lt", wide(0), piece));
  const isAvoided = b.map("and", b.map("and", isUnfit, hasAllRanks), isEven);
  return b.map("sub", piece, b.cast(isAvoided, "i64"));
}

/** Emits a loop that makes an `allReduce` of consecutive pieces. Most have only one. */
export function reduceInPieces(
  b: TileBuilder,
  call: ExchangeCall,
  sizeOf: (team: Value) => Value,
  reduce: (piece: ExchangeCall) => void,
): void {
  const done = newValue(call.count);
  const body = b.block([done], () => {
    const count = pieceOf(b, call, b.map("sub", call.count, done), sizeOf);
    const offset = b.cast(b.map("mul", done, b.constant("i64", bytesOf(call.dtype))), "u64");
    reduce({ ...call, to: b.map("add", call.to, offset), from: b.map("add", call.from, offset), count });
    const next = b.map("add", done, count);
    return [b.map("lt", next, call.count), next];
  });
  b.emit({ kind: "while", condition: b.constant("bool", 1), inits: [b.constant("i64", 0)], body }, [done]);
}
