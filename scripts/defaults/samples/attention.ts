import type { Sample } from "../sample.js";

export const ATTENTION: readonly Sample[] = [];
