/** Waits that end late, that a failed assertion cuts short, and that never end. Every error is printed as a line of JSON. */
import { i32, kernel, launch, u64 } from "tilec";
import * as dist from "tilec/dist";
import * as t from "tilec/lang";

const { rank } = dist.init();
const flags = dist.symmetric([4], { dtype: u64 });

const send = kernel((flags) => dist.signal(flags, [0], 1, 0));
const wait = kernel((flags, at) => {
  if (t.bid(0) === 0) console.log("waiting for flag", at);
  else dist.waitSignal(flags, [at], 1);
});
const giveUp = kernel((flags) => {
  t.assert(t.bid(0) !== 1, "no signal today");
  while (t.sum(dist.atomicLoad(flags, [t.full([1], 1, i32)], dist.rank())) === 0) continue;
});

/** Rank 0 has given notice of its wait by then. */
function sendLate() {
  Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 1500);
  launch(send, [1], [flags]);
}

const CASES = {
  late: () => (rank ? sendLate() : launch(wait, [5], [flags, 0])),
  assertion: () => launch(giveUp, [2], [flags]),
  never: () => (rank ? dist.finalize() : launch(wait, [5], [flags, 2])),
  afterwards: () => dist.sync(),
};

launch(wait, [1], [flags, 0]);
for (const [name, run] of Object.entries(CASES)) {
  try {
    run();
  } catch ({ code, message }) {
    console.log(JSON.stringify({ rank, name, code, message }));
  }
}
// The script ends here and fails to finalise, which must end the job even if the error is swallowed.
process.removeAllListeners("uncaughtException").on("uncaughtException", () => undefined);
