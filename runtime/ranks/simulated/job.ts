/** Runs a simulated job: starts a thread for each rank, and takes their turns to the coordinator. */
import { pathToFileURL } from "node:url";
import type { MessagePort, Worker } from "node:worker_threads";
import { releaseCompileLock, shareCompileLock } from "../../../core/compile-lock.js";
import { TilecError, type SourceLocation } from "../../../core/errors.js";
import { JS_RUNTIME } from "../../../core/js-runtime.js";
import { importModule, packageFile } from "../../../core/package.js";
import { Coordinator } from "../../../simulator/ranks/coordinator.js";
import type { Turn } from "../../../simulator/ranks/protocol.js";
import { messageOf } from "../../checks.js";
import { openLine, received, receiveOn, sendable, sendOn, threadsModule } from "./link.js";
import type { Answer, LineEnd, RankMessage, RankStart } from "./link.js";
import { Output } from "./output.js";

export interface JobPlan extends Pick<RankStart, "script" | "args" | "size" | "ranksPerMachine" | "wantsResult"> {
  readonly device: string;
  readonly seed: number;
  readonly signal: AbortSignal | undefined;
}

/**
 * After a rank fails, the others get this long to reach their turn. They seldom need it all, and then the output and
 * the rank whose error is shown do not depend on which thread was quicker.
 */
const GRACE_MS = 2000;

/** A rank may compile a kernel again to find a line. Only one that has died meanwhile takes this long. */
const LONGEST_LOOKUP_MS = 120_000;

/** What the job uses of the module hooks' bundle. */
interface Hooks {
  serveTranspiler(port: MessagePort): void;
}

const builtFile = (name: string): string => pathToFileURL(packageFile("dist", name)).href;

interface Thread {
  readonly worker: Worker;
  readonly line: LineEnd;
  readonly locations: Map<number, SourceLocation | undefined>;
  /** Set while the rank waits for its answer. */
  turn?: Turn;
  hasEnded: boolean;
  result?: unknown;
  failure?: Error;
}

class Job {
  private readonly coordinator: Coordinator;
  private readonly output = new Output();
  private readonly threads: Thread[] = [];
  /** What the checker has found, or why the caller has aborted the job. */
  private fault: unknown;
  private deadline: NodeJS.Timeout | undefined;
  /** The ranks have been told to exit, which is no failure of theirs. */
  private isStopping = false;
  private onEnd: (() => void) | undefined;

  constructor(
    private readonly plan: JobPlan,
    private readonly hooks: Hooks,
  ) {
    this.coordinator = new Coordinator(plan.size, plan.seed, (rank, site) => this.locate(rank, site));
  }

  async run(): Promise<unknown[]> {
    const { threads } = this;
    const { signal } = this.plan;
    signal?.throwIfAborted();
    const abort = (): void => {
      this.fault ??= signal?.reason;
      this.cutOff();
    };
    signal?.addEventListener("abort", abort);
    try {
      while (threads.length < this.plan.size) threads.push(this.start(threads.length));
      await new Promise<void>((resolve) => (this.onEnd = resolve));
    } finally {
      signal?.removeEventListener("abort", abort);
      clearTimeout(this.deadline);
      this.cutOff();
      await this.output.close();
    }
    const failure = this.fault ?? threads.find((thread) => thread.failure)?.failure;
    if (failure) throw failure;
    return threads.map((thread) => thread.result);
  }

  private start(rank: number): Thread {
    const { MessageChannel, Worker, receiveMessageOnPort } = threadsModule();
    const { device, seed, signal: _, ...shared } = this.plan;
    const { port1: port, port2 } = new MessageChannel();
    const [line, farEnd] = openLine();
    const { port1: served, port2: transpiler } = new MessageChannel();
    this.hooks.serveTranspiler(served);
    const workerData: RankStart = {
      ...shared,
      rank,
      port: port2,
      line: farEnd,
      transpiler,
      compileLock: shareCompileLock(),
    };
    const env = { ...process.env, TILEC_DEVICE: device, TILEC_SIM_SEED: String(seed) };
    // A worker inherits Node's flags, and with `--input-type` among them it could not start from a file.
    const entry = `import(${JSON.stringify(builtFile("rank.js"))})`;
    const worker = new Worker(entry, { eval: true, workerData, transferList: [port2, farEnd.port, transpiler], env });
    const thread: Thread = { worker, line, locations: new Map(), hasEnded: false };
    port.on("message", (message: RankMessage) => this.receive(rank, message));
    worker.on("error", (cause) => this.died(rank, `its thread died: ${messageOf(cause)}`));
    const { threadId } = worker;
    worker.on("exit", (status) => {
      releaseCompileLock(threadId);
      for (let last = receiveMessageOnPort(port); last; last = receiveMessageOnPort(port)) {
        this.receive(rank, last.message as RankMessage);
      }
      port.close();
      served.close();
      line.port.close();
      thread.hasEnded = true;
      if (status !== 0) this.died(rank, `the script exited with status ${status}`, status);
      this.advance();
    });
    return thread;
  }

  private receive(rank: number, message: RankMessage): void {
    const thread = this.threads[rank];
    switch (message.kind) {
      case "output":
        return this.output.add(rank, message.stream, message.bytes);
      case "result":
        thread.result = message.value;
        return;
      case "failure":
        return this.fail(thread, received(rank, message.error));
      case "turn":
        thread.turn = message.turn;
        return this.advance();
    }
  }

  private locate(rank: number, site: number): SourceLocation | undefined {
    const { line, locations, hasEnded } = this.threads[rank];
    if (!locations.has(site) && !hasEnded) {
      sendOn(line, { site } satisfies Answer);
      locations.set(site, receiveOn(line, LONGEST_LOOKUP_MS) as SourceLocation | undefined);
    }
    return locations.get(site);
  }

  private died(rank: number, message: string, status?: number): void {
    const error = { ...sendable(new TilecError("rank-failed", message)), stack: undefined, status };
    this.fail(this.threads[rank], received(rank, error));
  }

  private fail(thread: Thread, error: Error): void {
    if (this.isStopping) return;
    thread.failure ??= error;
    this.deadline ??= setTimeout(() => this.cutOff(), GRACE_MS);
  }

  private cutOff(): void {
    this.isStopping = true;
    for (const { worker, hasEnded } of this.threads) if (!hasEnded) void worker.terminate();
  }

  /** Once no rank runs any more, it is time for a turn, or for the end. */
  private advance(): void {
    const { threads } = this;
    if (threads.some(({ turn, hasEnded }) => !turn && !hasEnded)) return;
    this.output.flush();
    if (threads.every(({ hasEnded }) => hasEnded)) return this.onEnd?.();
    const answers = this.answers();
    if (!answers) this.isStopping = true;
    threads.forEach((thread, rank) => {
      if (thread.hasEnded) return;
      thread.turn = undefined;
      sendOn(thread.line, answers?.[rank] ?? "stop");
    });
  }

  /** Undefined if the job has failed. */
  private answers(): Answer[] | undefined {
    if (this.deadline || this.isStopping) return undefined;
    try {
      return this.coordinator.takeTurns(this.threads.map(({ turn }) => turn));
    } catch (error) {
      this.fault = error;
      this.deadline = setTimeout(() => this.cutOff(), GRACE_MS);
      return undefined;
    }
  }
}

/** Gives each rank's result, or rejects with the checker's report or the error of the lowest rank that has failed. */
export async function runJob(plan: JobPlan): Promise<unknown[]> {
  if (JS_RUNTIME !== "Node") {
    throw new TilecError("unsupported-runtime", `ranks cannot be simulated on ${JS_RUNTIME}`, {
      hint: "run the program with Node, whose worker threads and module hooks they need",
    });
  }
  return new Job(plan, await importModule<Hooks>(builtFile("hooks.js"))).run();
}
