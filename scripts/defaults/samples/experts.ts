import type { Sample } from "../sample.js";

export const EXPERTS: readonly Sample[] = [];
