import { bf16, randn } from "tilec";
import { dequantize, matmul, quantize, quantizedLinear } from "tilec/ops";

const weight = quantize(randn([256, 512]), { format: "nvfp4" });
const x = randn([8, 512], { dtype: bf16 });
const weightsOnly = quantizedLinear(x, weight);
const both = quantizedLinear(quantize(x, { format: "nvfp4" }), weight, { dtype: bf16 });

const plain = matmul(x, dequantize(weight, { dtype: bf16 }).permute([1, 0]));
for (const [name, y] of Object.entries({ plain, weightsOnly, both })) console.log(name, ...y.toArray().slice(0, 4));
