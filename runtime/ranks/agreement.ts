/** Makes sure that the ranks are in the same call on the host, with the same arguments. */
import type { Span } from "../../compiler/diagnostics/index.js";
import type { TilecError } from "../../core/errors.js";
import { callerLocation } from "../../core/warnings.js";
import { digest } from "../cache/store.js";
import { GATHERED_BYTES, type Engine } from "./engine.js";
import { located } from "./failures.js";

const DIGEST_LENGTH = 16;
const CALL_LENGTH = 110;
const PLACE_BYTES = 120;

/** A call may be too long to send whole, so a digest stands for it, and its start is for the message. */
function encode(call: string): Uint8Array {
  const location = callerLocation();
  const place = Buffer.from(location ? ` at ${location.file}:${location.line}` : "");
  const shown = place.length > PLACE_BYTES ? ` at ...${place.subarray(7 - PLACE_BYTES).toString()}` : place.toString();
  const bytes = Buffer.alloc(GATHERED_BYTES);
  bytes.write(`${digest(call).slice(0, DIGEST_LENGTH)}${call.slice(0, CALL_LENGTH)}${shown}`);
  return bytes;
}

const textOf = (gathered: Uint8Array): string => Buffer.from(gathered).toString().replace(/\0+$/, "");

/** The call for which a rank has given these bytes to `Engine.gather`, and its line. */
export const describeGathered = (gathered: Uint8Array): string => textOf(gathered).slice(DIGEST_LENGTH);

/** `span` is that of this rank's call, if a kernel has made it. */
export function disagreement(calls: readonly (readonly [rank: number, call: string])[], span?: Span): TilecError {
  const lines = calls.map(([rank, call]) => `  rank ${rank} calls ${call}`);
  const hint = "every rank must make the same calls of tilec/dist in the same order, with the same sizes and dtypes";
  return located("ranks-disagree", ["the ranks make different calls:", ...lines].join("\n"), hint, span);
}

/** Every member throws if any two differ. `call` is as a user would write it. */
export function agree(engine: Engine, team: number, call: string): void {
  const gathered = engine.gather(team, encode(call), call);
  const digests = gathered.map((bytes) => textOf(bytes).slice(0, DIGEST_LENGTH));
  const other = digests.findIndex((each) => each !== digests[0]);
  if (other >= 0) throw disagreement([0, other].map((rank) => [rank, describeGathered(gathered[rank])]));
}
