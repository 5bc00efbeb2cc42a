import type { Workload } from "../workload.js";

export const TRAINING: readonly Workload[] = [];
