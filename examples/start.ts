/** What `npm start` runs: compiles the matmul example to PTX, runs that PTX in the simulator, and checks the result. */
import { cdiv, compile, f16, launch, randn, simulator, zeros } from "tilec";
import { matmul } from "./matmul.js";

const [M, N, K] = [200, 136, 72];
const device = "sim:sm_80";
const a = randn([M, K], { dtype: f16, device, seed: 1 });
const b = randn([K, N], { dtype: f16, device, seed: 2 });
const c = zeros([M, N], { dtype: f16, device });

const ptx = compile(matmul, { target: "sm_80", args: [a, b, c] }).code.split("\n");
console.log(`Compiled examples/matmul.ts to ${ptx.length} lines of PTX for sm_80, among them:\n`);
for (const opcode of ["cp.async.cg", "ldmatrix", "mma.sync"]) {
  const lines = ptx.filter((line) => line.includes(opcode));
  console.log(`${String(lines.length).padStart(6)} x ${lines[0].slice(lines[0].indexOf(opcode)).split(/\s/)[0]}`);
}

launch(matmul, [cdiv(M, 128), cdiv(N, 128)], [a, b, c]);
const { globalTransactions, bankConflicts } = simulator(device).counts!;
console.log(
  `\nRan it on ${device} for ${M}x${N}x${K}: ${globalTransactions} global transactions, ${bankConflicts} bank conflicts.`,
);

const [left, right, product] = [a.toArray(), b.toArray(), c.toArray()];
let worst = 0;
for (let i = 0; i < M; i++) {
  for (let j = 0; j < N; j++) {
    let expected = 0;
    for (let k = 0; k < K; k++) expected += left[i * K + k] * right[k * N + j];
    worst = Math.max(worst, Math.abs(product[i * N + j] - expected) / Math.max(1, Math.abs(expected)));
  }
}
// Rounding the result to f16 alone costs up to 2^-11.
if (!(worst < 2 ** -10)) throw new Error(`the result is wrong: its largest relative error is ${worst}`);
console.log(`The result agrees with plain JavaScript: the largest relative error is ${worst.toExponential(1)}.`);
