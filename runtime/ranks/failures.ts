import { TilecError } from "../../core/errors.js";
import { failureText, type RankCheck } from "../../core/ranks/checks.js";
import { callerLocation } from "../../core/warnings.js";

/** The error for a rule that the host, or a kernel with no source, has broken. */
export function checkFailure(check: RankCheck, facts?: readonly (number | bigint)[]): TilecError {
  return new TilecError(check.code, failureText(check, facts), { hint: check.hint, location: callerLocation() });
}
