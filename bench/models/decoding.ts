import type { ModelCall } from "./call.js";

export const DECODING: readonly ModelCall[] = [];
