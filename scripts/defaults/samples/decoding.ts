import type { Sample } from "../sample.js";

export const DECODING: readonly Sample[] = [];
