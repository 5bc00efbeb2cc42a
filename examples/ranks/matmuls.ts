/**
 * Runs both matmuls, and compares them with plain JavaScript:
 *
 *     mpirun -n 2 tilec run examples/ranks/matmuls.ts
 *     tilec run --ranks 2 --device sim:sm_90a examples/ranks/matmuls.ts
 */
import { f16, f32, getDevice, i32, launch, tensor, u64, zeros, type Tensor } from "tilec";
import * as dist from "tilec/dist";
import { allGatherMatmul, SENDERS } from "./all-gather-matmul.js";
import { matmulReduceScatter } from "./matmul-reduce-scatter.js";

const { rank, size } = dist.init();
const constants = { BM: 64, BN: 64, BK: 32 };
const TILES_PER_RANK = 2;
const OWN_ROWS = TILES_PER_RANK * constants.BM;
const OWN_DEPTH = 40;
const [M, N, K] = [size * OWN_ROWS, 72, size * OWN_DEPTH];

/** Small whole numbers, so that every sum is exact in any order. */
const matrix = (rows: number, columns: number, seed: number): number[][] =>
  Array.from({ length: rows }, (_, i) =>
    Array.from({ length: columns }, (_, j) => ((i * seed + j * j + seed) % 5) - 2),
  );

const ownRows = (rows: number[][], count: number): number[][] => rows.slice(rank * count, (rank + 1) * count);

function check(name: string, found: Tensor<number, 2>, a: number[][], b: number[][]): void {
  const wanted = a.flatMap((row) => b[0].map((_, j) => row.reduce((sum, x, k) => sum + x * b[k][j], 0)));
  const values = found.toArray();
  const wrong = wanted.findIndex((value, i) => values[i] !== value);
  if (wrong >= 0)
    throw new Error(`${name}: element ${wrong} on rank ${rank} is ${values[wrong]}, not ${wanted[wrong]}`);
  console.log(`rank ${rank} of ${size}: ${name} is right`);
}

// A kernel that waits has all its blocks running at once, so it is launched with no more than fit.
const blocks = Math.max(getDevice().properties.processors, SENDERS + 1);

function gatherAndMultiply(): void {
  const gathered = dist.symmetric([M, K], { dtype: f16 });
  const arrived = dist.symmetric([size * TILES_PER_RANK], { dtype: u64 });
  const b = matrix(K, N, 7 + rank);
  const weights = tensor(b, { dtype: f16 });
  const c = zeros([M, N], { dtype: f16 });
  for (const step of [1, 2]) {
    const a = matrix(M, K, step);
    gathered.slice(0, rank * OWN_ROWS, (rank + 1) * OWN_ROWS).copyFrom(ownRows(a, OWN_ROWS));
    launch(allGatherMatmul, [blocks], [gathered, weights, c, arrived, step], { constants });
    dist.barrier();
    check(`all-gather and matmul ${step}`, c, a, b);
  }
}

function multiplyAndScatter(): void {
  const a = matrix(M, K, 3);
  const b = matrix(K, N, 4);
  const ownColumns = a.map((row) => row.slice(rank * OWN_DEPTH, (rank + 1) * OWN_DEPTH));
  const inputs = [tensor(ownColumns, { dtype: f16 }), tensor(ownRows(b, OWN_DEPTH), { dtype: f16 })] as const;
  const c = dist.symmetric([OWN_ROWS, N], { dtype: f32 });
  const partial = dist.symmetric([TILES_PER_RANK, size, constants.BM, N], { dtype: f32 });
  const finished = zeros([TILES_PER_RANK], { dtype: i32 });
  launch(matmulReduceScatter, [blocks], [...inputs, c, partial, finished], { constants });
  check("matmul and reduce-scatter", c, ownRows(a, OWN_ROWS), b);
}

gatherAndMultiply();
multiplyAndScatter();
dist.finalize();
