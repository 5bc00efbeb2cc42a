/** Makes sure that the ranks are in the same call on the host, with the same arguments. */
import { TilecError } from "../../core/errors.js";
import { callerLocation } from "../../core/warnings.js";
import { digest } from "../cache/store.js";
import { GATHERED_BYTES, type Engine } from "./engine.js";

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

/** Every member throws if any two differ. `call` is as a user would write it. */
export function agree(engine: Engine, team: number, call: string): void {
  const texts = engine
    .gather(team, encode(call), call)
    .map((bytes) => Buffer.from(bytes).toString().replace(/\0+$/, ""));
  const other = texts.findIndex((text) => !text.startsWith(texts[0].slice(0, DIGEST_LENGTH)));
  if (other < 0) return;
  const lines = [0, other].map((rank) => `  rank ${rank} calls ${texts[rank].slice(DIGEST_LENGTH)}`);
  throw new TilecError("ranks-disagree", ["the ranks make different calls:", ...lines].join("\n"), {
    hint: "every rank must make the same calls of tilec/dist in the same order, with the same sizes and dtypes",
    location: callerLocation(),
  });
}
