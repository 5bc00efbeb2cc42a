/** What passes between a rank's thread and the thread that runs the job. */
import type { MessagePort } from "node:worker_threads";
import { TilecError, type SourceLocation } from "../../../core/errors.js";
import type { Reply, Turn } from "../../../simulator/ranks/protocol.js";
import type { RankPlace } from "../../../simulator/ranks/rank.js";
import { show } from "../../checks.js";

/** A rank's `workerData`. */
export interface RankStart extends RankPlace {
  readonly script: string;
  readonly args: readonly string[];
  /** Whether to send the script's default export. */
  readonly wantsResult: boolean;
  /** For `RankMessage`s, which the job's event loop receives. */
  readonly port: MessagePort;
  /** For `Answer`s, and the places that they ask for. */
  readonly line: LineEnd;
  /** For the module hooks, which have the job's thread transpile for them. */
  readonly transpiler: MessagePort;
  readonly compileLock: Int32Array;
}

/** Whatever was thrown. Sending an error itself would drop its fields. */
export interface SentError {
  readonly name: string;
  readonly message: string;
  readonly stack?: string;
  readonly code?: string;
  readonly hint?: string;
  readonly location?: SourceLocation;
  /** What the rank has exited with, if that is its failure. */
  readonly status?: number;
}

export type OutputName = "stdout" | "stderr";

export type RankMessage =
  | { readonly kind: "turn"; readonly turn: Turn }
  | { readonly kind: "output"; readonly stream: OutputName; readonly bytes: Uint8Array }
  | { readonly kind: "result"; readonly value: unknown }
  | { readonly kind: "failure"; readonly error: SentError };

/** With "stop", the job has failed and the rank exits. Asked for a site, it sends the place, and waits on. */
export type Answer = Reply | "stop" | { readonly site: number };

/** One end of a channel on which a thread can block. Each counter counts the messages that have been sent one way. */
export interface LineEnd {
  readonly port: MessagePort;
  readonly sent: Int32Array;
  readonly arrived: Int32Array;
}

export const threadsModule = () => process.getBuiltinModule("node:worker_threads");

export function openLine(): [LineEnd, LineEnd] {
  const { port1, port2 } = new (threadsModule().MessageChannel)();
  const there = new Int32Array(new SharedArrayBuffer(4));
  const back = new Int32Array(new SharedArrayBuffer(4));
  return [
    { port: port1, sent: there, arrived: back },
    { port: port2, sent: back, arrived: there },
  ];
}

export function sendOn({ port, sent }: LineEnd, message: unknown): void {
  port.postMessage(message);
  Atomics.add(sent, 0, 1);
  Atomics.notify(sent, 0);
}

/** Blocks until a message comes. Gives undefined if none has within the time. */
export function receiveOn({ port, arrived }: LineEnd, milliseconds = Infinity): unknown {
  for (;;) {
    const count = Atomics.load(arrived, 0);
    const next = threadsModule().receiveMessageOnPort(port);
    if (next) return next.message;
    if (Atomics.wait(arrived, 0, count, milliseconds) === "timed-out") return undefined;
  }
}

export function sendable(error: unknown): SentError {
  if (!(error instanceof Error)) return { name: "Error", message: `${show(error)} was thrown` };
  const { name, message, stack, code, hint, location } = error as TilecError;
  const own = name === "TilecError" ? { hint, location } : {};
  return { name, message, stack, code: typeof code === "string" ? code : undefined, ...own };
}

/** The error as its rank threw it, with the rank's number before the message. */
export function received(rank: number, { name, message, stack, code, hint, location, status }: SentError): Error {
  const text = `rank ${rank}: ${message}`;
  const isOwn = name === "TilecError" && code !== undefined;
  const error = isOwn
    ? new TilecError(code, hint === undefined ? text : text.replace(`\nhint: ${hint}`, ""), { hint, location })
    : Object.assign(new Error(text), { name }, code === undefined ? {} : { code });
  const frames = stack?.match(/^ +at .*$/gm) ?? [];
  return Object.assign(
    error,
    { stack: [`${name}: ${error.message}`, ...frames].join("\n"), rank },
    status === undefined ? {} : { status },
  );
}
