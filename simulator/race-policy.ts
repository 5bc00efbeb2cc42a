import { TilecError } from "../core/errors.js";

/** What a race in global memory, or between ranks, is. With `ignore`, accesses to that memory are not tracked at all. */
export type RacePolicy = "error" | "warn" | "ignore";

export function checkRacePolicy(value: string, origin: string, code: string): RacePolicy {
  if (value === "error" || value === "warn" || value === "ignore") return value;
  throw new TilecError(code, `${origin} is "${value}"`, { hint: 'it must be "error", "warn" or "ignore"' });
}

export const environmentRacePolicy = (): RacePolicy =>
  checkRacePolicy(process.env.TILEC_SIM_GLOBAL_RACES || "error", "TILEC_SIM_GLOBAL_RACES", "bad-environment");
