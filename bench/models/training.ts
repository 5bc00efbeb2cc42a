import type { ModelCall } from "./call.js";

export const TRAINING: readonly ModelCall[] = [];
