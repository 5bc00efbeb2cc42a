import type { ModelCall } from "./call.js";

export const QUANTISED: readonly ModelCall[] = [];
