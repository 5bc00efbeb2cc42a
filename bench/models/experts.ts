import type { ModelCall } from "./call.js";

const routedExperts = (tokens: number): ModelCall => ({
  model: "DeepSeek-V3",
  what: `routed experts, ${tokens} ${tokens === 1 ? "token" : "tokens"}`,
  workload: "mixtureOfExperts",
  parameters: { tokens, features: 7168, inner: 2048, experts: 256, choices: 8 },
  isDecoding: tokens === 1,
});

export const EXPERTS: readonly ModelCall[] = [1, 64, 2048, 8192].map(routedExperts);
