/** With `TILEC_SYNC_TRACE=FILE`, the events of all simulated launches go to that file, in Chrome's trace format. */
import { resolve } from "node:path";
import { replaceFile } from "../../../core/replace-files.js";
import type { TraceEvent } from "../../../simulator/ptx/index.js";
import { messageOf } from "../../checks.js";

let events: TraceEvent[] | undefined;
let lastStep = 0;

function writeAtExit(path: string, traceEvents: readonly TraceEvent[]): void {
  process.once("exit", () => {
    try {
      replaceFile(path, JSON.stringify({ traceEvents }));
    } catch (error) {
      console.error(`tilec: cannot write the trace: ${messageOf(error)}`);
      process.exitCode ||= 1;
    }
  });
}

/** A receiver for one launch's events, which puts them after those of the launches before it. */
export function fileTracer(): ((event: TraceEvent) => void) | undefined {
  const path = process.env.TILEC_SYNC_TRACE;
  if (!path) return undefined;
  if (!events) writeAtExit(resolve(path), (events = []));
  const all = events;
  const start = lastStep;
  return (event) => {
    all.push(event.ts === undefined ? event : { ...event, ts: start + event.ts });
    lastStep = Math.max(lastStep, start + (event.ts ?? 0) + (event.dur ?? 0) + 1);
  };
}
