import { writeSync } from "node:fs";
import { kernelError, type Span } from "../../compiler/diagnostics/index.js";
import { TilecError } from "../../core/errors.js";
import { failureText, type RankCheck } from "../../core/ranks/checks.js";
import { callerLocation } from "../../core/warnings.js";

/** An error at a place in a kernel or, with no `span`, at the user's call on the host. */
export function located(code: string, message: string, hint: string, span?: Span): TilecError {
  if (span) return kernelError(code, message, span, { hint });
  return new TilecError(code, message, { hint, location: callerLocation() });
}

/** The error for a broken rule. The host, and a kernel with no source, have no `span`. */
export function checkFailure(check: RankCheck, facts?: readonly (number | bigint)[], span?: Span): TilecError {
  return located(check.code, failureText(check, facts), check.hint, span);
}

/** For a listener of the process's `exit`. A rank that has failed already has printed its own error. */
export function failExit(rank: number, status: number): void {
  if (!process.exitCode) writeSync(2, `error: rank ${rank} exited before dist.finalize(), which ends the job\n`);
  process.exitCode = status;
}
