import type { ModelCall } from "./call.js";

export const VISION: readonly ModelCall[] = [];
