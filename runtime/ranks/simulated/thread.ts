/** A rank's own thread: its way to the coordinator, its output, and its end. */
import { shareCompileLock } from "../../../core/compile-lock.js";
import { TilecError, type SourceLocation } from "../../../core/errors.js";
import type { Reply, Turn } from "../../../simulator/ranks/protocol.js";
import { Rank } from "../../../simulator/ranks/rank.js";
import { messageOf } from "../../checks.js";
import { receiveOn, sendable, sendOn, type Answer, type OutputName, type RankMessage, type RankStart } from "./link.js";

/** Every copy of tilec on a rank's thread can see this. */
const RANK_MARK = Symbol.for("tilec.simulatedRank");

export class RankThread {
  readonly rank: Rank;

  constructor(private readonly start: RankStart) {
    this.rank = new Rank(start, (turn) => this.exchange(turn));
    Object.defineProperty(globalThis, RANK_MARK, { value: true });
    shareCompileLock(start.compileLock);
    this.forward("stdout");
    this.forward("stderr");
  }

  sendResult(value: unknown): void {
    try {
      this.send({ kind: "result", value });
    } catch (cause) {
      throw new TilecError("bad-argument", `the script's default export cannot leave its thread: ${messageOf(cause)}`, {
        hint: "export numbers, strings, arrays and plain objects, such as a tensor's toArray()",
      });
    }
  }

  /** Ends the job. */
  fail(error: unknown): never {
    this.send({ kind: "failure", error: sendable(error) });
    return process.exit(1);
  }

  /** The script is exiting, and has not finalised. Only a rank's first failure counts. */
  abort(): void {
    const hint = "call dist.finalize() on every rank before process.exit(), or let the script reach its end";
    const status = Number(process.exitCode ?? 0);
    const message = `the script exited with status ${status} before dist.finalize()`;
    const error = new TilecError("rank-failed", message, { hint });
    this.send({ kind: "failure", error: { ...sendable(error), status } });
  }

  private send(message: RankMessage): void {
    this.start.port.postMessage(message);
  }

  private exchange(turn: Turn): Reply {
    const { line } = this.start;
    this.send({ kind: "turn", turn });
    for (;;) {
      const answer = receiveOn(line) as Answer;
      if (answer === "stop") process.exit(1);
      if (!("site" in answer)) return answer;
      sendOn(line, this.locate(answer.site));
    }
  }

  /** The job's thread is blocked until it hears, and a report with no line is better than none. */
  private locate(site: number): SourceLocation | undefined {
    try {
      return this.rank.locate(site);
    } catch {
      return undefined;
    }
  }

  /** Node's own streams hold output back until the thread's event loop turns, which in a failed job it never does. */
  private forward(stream: OutputName): void {
    const write = (chunk: string | Uint8Array, encoding: BufferEncoding): void => {
      // A copy, since a small buffer is a part of a large one, all of which would be sent.
      const bytes = new Uint8Array(typeof chunk === "string" ? Buffer.from(chunk, encoding) : chunk);
      this.send({ kind: "output", stream, bytes });
    };
    process[stream]._writev = (chunks, done) => {
      for (const { chunk, encoding } of chunks) write(chunk as string | Uint8Array, encoding);
      done();
    };
  }
}

/** Set on the thread of a simulated rank, before its script starts. */
export const simulation: { thread: RankThread | undefined } = { thread: undefined };

/** Another copy of tilec than the one that started the rank would take each rank for a world of its own. */
export function refuseOtherCopy(): void {
  if (simulation.thread || !(RANK_MARK in globalThis)) return;
  throw new TilecError(
    "no-ranks",
    "the script has loaded another copy of tilec than the one that simulates its ranks",
    {
      hint: "start it with the project's own tilec, as in `npx tilec run`, and leave tilec out of the script's bundle",
    },
  );
}
