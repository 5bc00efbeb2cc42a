import type { Workload } from "../workload.js";

export const QUANTISED: readonly Workload[] = [];
