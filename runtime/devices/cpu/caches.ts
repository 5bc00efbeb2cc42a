import { readFileSync } from "node:fs";

/** That of recent servers, and no more than Apple's cores get of theirs. */
const USUAL_BYTES = 2 ** 20;

let known: number | undefined;

/** The size of a core's second-level cache. Only Linux is asked. */
export function secondCacheBytes(): number {
  try {
    known ??= 1024 * parseInt(readFileSync("/sys/devices/system/cpu/cpu0/cache/index2/size", "utf8")) || USUAL_BYTES;
  } catch {
    known = USUAL_BYTES;
  }
  return known;
}
