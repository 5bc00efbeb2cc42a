/** Work that is started now, and waited for without blocking the event loop. */
import { hostOnly } from "../../compiler/frontend/builtins/define.js";
import { TilecError } from "../../core/errors.js";
import { show } from "../checks.js";
import type { Device, Stream } from "../devices/device.js";
import type { Executable, Outcome } from "./executable.js";
import { launches, refuseWhileCapturing, type Awaiting } from "./recording.js";

async function outcomeOf(stream: Stream): Promise<Outcome> {
  try {
    await stream.finished();
    return { lines: [] };
  } catch (failure) {
    // Disposing of a stream waits for its work.
    const isOver = failure instanceof TilecError && failure.code === "stream-disposed";
    return isOver ? { lines: [] } : { lines: [], failure };
  }
}

class AwaitedWork implements Awaiting {
  private readonly streams = new Set<Stream>();
  private readonly outcomes: Promise<Outcome>[] = [];
  /** The work of a `runAsync` that this is part of. */
  private readonly outer = launches.awaited;

  watch(device: Device, stream: Stream | undefined): void {
    this.streams.add(stream ?? device.defaultStream);
    this.outer?.watch(device, stream);
  }

  launch(
    executable: Executable,
    slots: readonly unknown[],
    x: number,
    y: number,
    z: number,
    stream: Stream | undefined,
  ): void {
    const outcome = executable.start(slots, x, y, z, stream);
    if (outcome) this.outcomes.push(outcome);
    this.watch(executable.device, stream);
  }

  /** Waits for all of it, prints what the kernels printed in the order of their launches, and throws the first failure. */
  async finished(): Promise<void> {
    const failures: unknown[] = [];
    for (const outcome of [...this.outcomes, ...Array.from(this.streams, outcomeOf)]) {
      const { lines, failure } = await outcome;
      for (const line of lines) console.log(line);
      if (failure !== undefined) failures.push(failure);
    }
    if (failures.length > 0) throw failures[0];
  }
}

function startWithin<Result>(work: AwaitedWork, body: () => Result): Result {
  const outer = launches.awaited;
  launches.awaited = work;
  try {
    return body();
  } finally {
    launches.awaited = outer;
  }
}

/**
 * Calls `body` now, and gives its result once all the work that it queued is done: operators, launches and replays of
 * graphs. On `cpu` and on GPUs the event loop runs meanwhile. An error of `body` or of a kernel rejects the promise.
 *
 * ```ts
 * const y = await runAsync(() => softmax(matmul(a, b)));
 * ```
 */
export async function runAsync<Result>(body: () => Result): Promise<Result> {
  if (typeof body !== "function") {
    throw new TilecError("bad-argument", `runAsync takes a function, not ${show(body)}`, {
      hint: "write runAsync(() => matmul(a, b)), so that runAsync makes the call",
    });
  }
  refuseWhileCapturing("wait for launches");
  const work = new AwaitedWork();
  try {
    const result = startWithin(work, body);
    if (!(result instanceof Promise)) return result;
    // The error below is the one to report, and nobody else holds this promise.
    result.catch(() => undefined);
    throw new TilecError("bad-argument", "the body of runAsync() cannot be asynchronous", {
      hint: "what it launched after an await would block; give each stretch between two awaits its own runAsync",
    });
  } finally {
    // A kernel's failure takes the place of the body's, since the kernel was launched before that.
    await work.finished();
  }
}

hostOnly("call the other kernel as a function, which inlines it, or launch it after this one", { runAsync });
