/** One rank of tilec's side. For each line "FORM BYTES CALLS" of its pipe, it times that many calls of `allReduce`. */
import { openSync, readSync, writeSync } from "node:fs";
import { f32, kernel, launch, type Tensor } from "tilec";
import * as dist from "tilec/dist";
import { milliseconds } from "../support/measure.js";

type Vector = Tensor<f32, 1>;

const once = kernel((to: Vector, from: Vector) => {
  dist.allReduce(to, from, "sum");
});

const repeatedly = kernel((to: Vector, from: Vector, calls: number) => {
  for (let i = 0; i < calls; i++) dist.allReduce(to, from, "sum");
});

const FORMS: Readonly<Record<string, (to: Vector, from: Vector, calls: number) => void>> = {
  loop: (to, from, calls) => launch(repeatedly, [1], [to, from, calls]),
  launches(to, from, calls) {
    for (let i = 0; i < calls; i++) launch(once, [1], [to, from]);
  },
};

const { rank } = dist.init({ device: "cpu" });
const tensors = new Map<number, Vector[]>();

function makeTensors(count: number): Vector[] {
  const to = dist.symmetric([count]);
  const from = dist.symmetric([count]);
  from.copyFrom(new Float32Array(count).fill(rank + 1));
  tensors.set(count, [to, from]);
  return [to, from];
}

const requests = openSync(`${process.argv[2]}.${rank}`, "r");
const line = Buffer.alloc(256);
for (let length = readSync(requests, line); length > 0; length = readSync(requests, line)) {
  const [form, bytes, calls] = line.toString("utf8", 0, length).trim().split(" ");
  const count = Number(bytes) / 4;
  const [to, from] = tensors.get(count) ?? makeTensors(count);
  const last = to.slice(0, count - 1, count);
  FORMS[form](to, from, Number(calls));
  last.copyFrom([0]);
  dist.sync();
  const microseconds = (1000 * milliseconds(() => FORMS[form](to, from, Number(calls)))) / Number(calls);
  if (last.toArray()[0] !== 3) throw new Error("the sum is wrong");
  if (rank === 0) writeSync(1, `${microseconds}\n`);
}
dist.finalize();
