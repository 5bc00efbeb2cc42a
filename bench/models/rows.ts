import type { ModelCall } from "./call.js";

export const ROWS: readonly ModelCall[] = [];
