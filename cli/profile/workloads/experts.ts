import type { Workload } from "../workload.js";

export const EXPERTS: readonly Workload[] = [];
