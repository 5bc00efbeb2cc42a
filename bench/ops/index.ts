/** The operators on `cpu`, on two threads. The word `products` or `llama` on the command line chooses one part. */
import { setDefaultDevice } from "tilec";
import { reportLlama } from "./llama.js";
import { reportProducts } from "./products.js";

process.env.TILEC_THREADS ??= "2";
setDefaultDevice("cpu");

const words = process.argv.slice(2);
for (const [name, report] of Object.entries({ products: reportProducts, llama: reportLlama })) {
  if (words.length === 0 || words.includes(name)) await report();
}
