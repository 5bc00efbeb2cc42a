import type { Workload } from "../workload.js";

export const DECODING: readonly Workload[] = [];
