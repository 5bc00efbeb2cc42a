import type { Workload } from "../workload.js";

export const ROWS: readonly Workload[] = [];
