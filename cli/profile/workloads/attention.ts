import type { Workload } from "../workload.js";

export const ATTENTION: readonly Workload[] = [];
