import { cdiv, launch, tensor, zeros } from "tilec";
import { add } from "../add.js";

const x = tensor([1, 2, 3, 4, 5]);
const y = tensor([10, 20, 30, 40, 50]);
const out = zeros([5]);

launch(add, ({ BLOCK }) => [cdiv(5, BLOCK)], [x, y, out], { constants: { BLOCK: 4 } });
console.log(out.toArray()); // Float32Array(5) [ 11, 22, 33, 44, 55 ]
