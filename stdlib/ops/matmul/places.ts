/** The order in which a product's blocks take the tiles of its result. These functions run in kernels. */
import type { Tensor } from "../../../runtime/tensor/tensor.js";
import * as t from "../../lang.js";
import { coordinatesOf, type Place } from "../shared/batches.js";
import { lastSize } from "../shared/sizes.js";

/** How many tiles of this shape cover `out`, with all its batch. It works on the host too. */
export function placeCount(out: Pick<Tensor, "shape">, shape: readonly number[]): number {
  const inMatrix = t.cdiv(lastSize(out, 2), shape[0]) * t.cdiv(lastSize(out), shape[1]);
  return out.shape.slice(0, -2).reduce((count, size) => count * size, inMatrix);
}

/**
 * The tile of `out` at this position in the order. That goes down bands of `band` rows of tiles, so that blocks which
 * run together share their tiles of both factors in the cache.
 */
export function placeIn(out: Tensor, position: number, shape: readonly number[], band: number): Place {
  const down = t.cdiv(lastSize(out, 2), shape[0]);
  const across = t.cdiv(lastSize(out), shape[1]);
  const place = coordinatesOf(position, [...out.shape.slice(0, -2), down * across]);
  const batch = place.slice(0, -1);
  const tile = place[place.length - 1];
  // A product of few rows is over in microseconds, and the divisions below would delay its first load.
  if (down === 1) return { batch, index: [0, tile], shape };
  const top = t.floorDiv(tile, band * across) * band;
  const height = Math.min(band, down - top);
  const inBand = tile - top * across;
  return { batch, index: [top + (inBand % height), t.floorDiv(inBand, height)], shape };
}

/** Calls `body` with the position of this block; or in a persistent kernel, with each that falls to it. */
export function forOwnPositions(count: number, PERSISTENT: number, body: (position: number) => void): void {
  if (!PERSISTENT) return body(t.bid(0));
  for (let position = t.bid(0); position < count; position += t.numBlocks(0)) body(position);
}

/**
 * For the host: the blocks that take `count` tiles. A persistent kernel gets the fewest that need no more rounds than
 * `processors` would. The others would only idle in the last round, and draw power and bandwidth before it.
 */
export function blocksFor(count: number, PERSISTENT: number | undefined, processors: number): number {
  return PERSISTENT && count > 0 ? t.cdiv(count, t.cdiv(count, processors)) : count;
}
