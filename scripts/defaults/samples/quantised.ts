import type { Sample } from "../sample.js";

export const QUANTISED: readonly Sample[] = [];
