import { kernelError, type Span } from "../../compiler/diagnostics/index.js";
import { TilecError } from "../../core/errors.js";
import { failureText, type RankCheck } from "../../core/ranks/checks.js";
import { callerLocation } from "../../core/warnings.js";

/** An error at a place in a kernel or, with no `span`, at the user's call on the host. */
export function located(code: string, message: string, hint: string, span?: Span): TilecError {
  if (span) return kernelError(code, message, span, { hint });
  return new TilecError(code, message, { hint, location: callerLocation() });
}

/** The error for a rule that the host, or a kernel with no source, has broken. */
export function checkFailure(check: RankCheck, facts?: readonly (number | bigint)[]): TilecError {
  return new TilecError(check.code, failureText(check, facts), { hint: check.hint, location: callerLocation() });
}
