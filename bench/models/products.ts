import type { ModelCall } from "./call.js";

export const PRODUCTS: readonly ModelCall[] = [];
