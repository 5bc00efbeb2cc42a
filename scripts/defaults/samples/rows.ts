import type { Sample } from "../sample.js";

export const ROWS: readonly Sample[] = [];
