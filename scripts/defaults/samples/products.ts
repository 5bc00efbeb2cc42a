import type { Sample } from "../sample.js";

export const PRODUCTS: readonly Sample[] = [];
