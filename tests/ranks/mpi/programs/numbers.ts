/** On two ranks: the reductions that are not MPI's own, and every collective in pieces. */
import assert from "node:assert/strict";
import { bf16, f16, f32, f64, i32, i8, tensor, u16 } from "tilec";
import * as dist from "tilec/dist";
import { checkCollectives } from "../../programs/collectives.js";
import { range, same } from "../../programs/oracle.js";

// The other rank must learn the size of the pieces from this one.
if (process.env.OMPI_COMM_WORLD_RANK === "1") delete process.env.TILEC_MPI_MESSAGE_BYTES;
const world = dist.init();
const OPERATIONS = { sum: (a, b) => a + b, prod: (a, b) => a * b, min: Math.min, max: Math.max };

function checkFloats(dtype, inputs) {
  const [to, from] = range(2).map(() => dist.symmetric([inputs[0].length], { dtype }));
  from.copyFrom(inputs[world.rank]);
  for (const [name, combine] of Object.entries(OPERATIONS)) {
    dist.allReduce(to, from, name as dist.Reduction);
    const exact = Float64Array.from(inputs[0], (a, i) => combine(a, inputs[1][i]));
    const wanted = tensor(exact, { dtype }).toArray();
    const wrong = Array.from(to.toArray()).findIndex((value, i) => !Object.is(value, wanted[i]));
    assert.equal(wrong, -1, `${name} of ${dtype.name}: ${inputs[0][wrong]} and ${inputs[1][wrong]}`);
  }
}

// Every bit pattern meets another: near ones in the first half, so that sums round, and far ones in the second.
const patterns = [
  Uint16Array.from(range(2 ** 17)),
  Uint16Array.from(range(2 ** 17), (i) => (i < 2 ** 16 ? i + (i % 2999) : i * 40503)),
];
for (const dtype of [f16, bf16]) {
  checkFloats(
    dtype,
    patterns.map((bits) => Array.from(tensor(bits, { dtype: u16 }).bitcast(dtype).toArray())),
  );
}
const special = [NaN, 0, -0, 1.5, -Infinity];
const pairs = [special.flatMap(() => special), special.flatMap((value) => special.map(() => value))];
for (const dtype of [f32, f64]) checkFloats(dtype, pairs);

const bytes = dist.symmetric([99], { dtype: i8 });
bytes.copyFrom(range(99).map(() => 100));
dist.allReduce(bytes, bytes, "sum");
same(bytes, new Array(99).fill(-56), "a sum that wraps");

checkCollectives({ team: world, members: [0, 1], dtype: i32, way: "host", count: 1001 });
console.log("ok");
