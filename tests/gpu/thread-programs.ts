/** Small thread programs, built by hand, for the tests of the verifier and the printer. */
import type { Span } from "../../compiler/diagnostics/span.js";
import { ThreadBuilder } from "../../compiler/thread/builder.js";
import type { ThreadProgram } from "../../compiler/thread/ir.js";

export const spanOf = (text: string): Span => ({ source: { fn: {}, name: "probe", text }, start: 0, end: text.length });

/** A program of 64 threads and 256 bytes of shared memory. The builder's constants `true` and `false` are %0 and %1. */
export function threadProgram(fill: (b: ThreadBuilder) => unknown, header: Partial<ThreadProgram> = {}): ThreadProgram {
  const span = spanOf("x + y");
  const b = new ThreadBuilder(span, { pairedCasts: true });
  fill(b);
  const body = b.finish();
  return {
    name: "probe",
    span,
    options: {},
    params: [],
    body,
    threads: [64, 1, 1],
    sharedBytes: 256,
    distinct: [],
    ...header,
  };
}
