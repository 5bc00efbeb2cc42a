import type { Sample } from "../sample.js";

export const TRAINING: readonly Sample[] = [];
