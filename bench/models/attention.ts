import type { ModelCall } from "./call.js";

export const ATTENTION: readonly ModelCall[] = [];
