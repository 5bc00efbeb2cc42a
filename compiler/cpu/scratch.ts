/** Lays out one thread's scratch memory, reusing the space of tiles that are dead. */
import { bytesOf } from "../../core/dtypes.js";
import { elementCount, type TileType } from "../ir/tile.js";
import { CACHE_LINE } from "./processor.js";

export interface Allocation {
  readonly offset: number;
  readonly bytes: number;
}

/** A strided read may take a few elements after a tile's last. */
const SLACK_BYTES = CACHE_LINE;

export const tileBytes = ({ dtype, shape }: TileType): number => elementCount(shape) * bytesOf(dtype);

export class Scratch {
  /** The most that has been in use. */
  bytes = SLACK_BYTES;
  /** By offset. */
  private live: Allocation[] = [];

  /** The first gap that is large enough. */
  allocate(type: TileType): Allocation {
    const bytes = Math.ceil(tileBytes(type) / CACHE_LINE) * CACHE_LINE;
    let offset = 0;
    let position = 0;
    for (; position < this.live.length && this.live[position].offset < offset + bytes; position++) {
      offset = this.live[position].offset + this.live[position].bytes;
    }
    const allocation = { offset, bytes };
    this.live.splice(position, 0, allocation);
    this.bytes = Math.max(this.bytes, offset + bytes + SLACK_BYTES);
    return allocation;
  }

  free(allocation: Allocation): void {
    this.live = this.live.filter((each) => each !== allocation);
  }
}
