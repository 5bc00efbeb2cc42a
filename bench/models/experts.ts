import type { ModelCall } from "./call.js";

export const EXPERTS: readonly ModelCall[] = [];
