import type { Workload } from "../workload.js";

export const VISION: readonly Workload[] = [];
