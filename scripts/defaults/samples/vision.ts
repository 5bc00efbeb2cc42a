import type { Sample } from "../sample.js";

export const VISION: readonly Sample[] = [];
