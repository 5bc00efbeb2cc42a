/** `tilec/ops`: ready operators on tensors, written in the language itself. */
export { attention, type AttentionOptions } from "./attention.js";
export { matmul, type MatmulOptions } from "./matmul.js";
export { softmax, type SoftmaxOptions } from "./softmax.js";
