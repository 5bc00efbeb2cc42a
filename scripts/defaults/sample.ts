/** The calls from which the tables of defaults are made. */
import { sweepOf, type Parameters } from "../../cli/profile/workload.js";

export interface Sample {
  /** As `tilec profile` names it. */
  readonly workload: string;
  readonly parameters: Parameters;
}

/** A call for each combination of the values. */
export const grid = (workload: string, values: Readonly<Record<string, readonly Parameters[string][]>>): Sample[] =>
  sweepOf(values).map((parameters) => ({ workload, parameters }));
