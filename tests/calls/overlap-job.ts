/** A job for simulated ranks: kernels whose roles must keep in step with calls, and accesses that go in parts. */
import { f16, f32, i32, kernel, launch, tensor, u64, u8, zeros } from "tilec";
import * as dist from "tilec/dist";
import { chunked, exchangeTiles, ROUNDS, streamed, withBarriers } from "./overlap.js";

const { rank, size } = dist.init();
const previous = (rank + size - 1) % size;
const range = (length: number) => Array.from({ length }, (_, i) => i);

function report(name: string, found: ArrayLike<number>, wanted: number[]) {
  const wrong = wanted.findIndex((value, i) => found[i] !== value);
  console.log(wrong < 0 ? `${name} is right` : `${name}: element ${wrong} is ${found[wrong]}, not ${wanted[wrong]}`);
}

const weights = tensor(
  range(128).map(() => range(64)),
  { dtype: f16 },
);
for (const [name, fn] of Object.entries({ streamed, chunked, withBarriers })) {
  const inbox = dist.symmetric([64, 128], { dtype: f16 });
  const [arrived, freed] = [0, 1].map(() => dist.symmetric([2], { dtype: u64 }));
  const c = zeros([ROUNDS * 64, 64], { dtype: f32 });
  launch(kernel(fn, { specialize: true }), 1, [inbox, weights, c, arrived, freed]);
  dist.barrier();
  report(
    name,
    c.toArray(),
    range(ROUNDS * 64 * 64).map((i) => 128 * (i % 64) * (previous + 1 + (i >> 12))),
  );
}

for (const [dtype, shape] of [
  [u8, [3, 700]],
  [i32, [36, 40]],
] as const) {
  const count = shape[0] * (shape[1] - 1);
  const [there, back] = [0, 1].map(() => dist.symmetric([shape[0], shape[1] - 1], { dtype }));
  const made = (by: number) => range(count).map((i) => (i + by) % 251);
  back.copyFrom(made(rank));
  launch(exchangeTiles, 1, [there, back], { constants: { shape } });
  report(
    `parts of ${dtype.name}`,
    [...there.toArray(), ...back.toArray()],
    [...made(previous), ...made(rank).map((x) => x + 1)],
  );
}
dist.finalize();
