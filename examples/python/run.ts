/**
 * A kernel adds a tensor of PyTorch's to an array of NumPy's, and PyTorch sums the result. Nothing is copied.
 *
 *     tilec run examples/python/run.ts -- /path/to/libpython3.12.so
 */
import { launch, zeros } from "tilec";
import { add } from "../add.js";
import { Python } from "./bridge.js";

const python = new Python(process.argv[2]);
python.run("import numpy, torch");

const x = python.take("torch.arange(8.0)");
const y = python.take("numpy.ones(8, dtype=numpy.float32)");
const out = zeros([8], { device: "cpu" });
launch(add, [1], [x, y, out]);

python.give("out", "torch", out);
console.log(python.show("out.sum()"));
