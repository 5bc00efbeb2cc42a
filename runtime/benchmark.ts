/** Timing by a device's own clock. */
import { elementCount } from "../compiler/ir/tile.js";
import { bytesOf } from "../core/dtypes.js";
import { TilecError } from "../core/errors.js";
import { checkOptionNames, isCount, show } from "./checks.js";
import type { Device, Graph, Memory } from "./devices/device.js";
import { requireClock } from "./devices/host.js";
import { getDevice } from "./devices/registry.js";
import { capture } from "./launch/graph.js";
import { launches, refuseWhileCapturing, withRecording } from "./launch/recording.js";
import { current } from "./ranks/job.js";
import type { Storage } from "./tensor/storage.js";
import { TensorView } from "./tensor/view.js";

/** How `benchmark` measures, and what it needs to work out rates. */
export interface BenchmarkOptions<Workspace = undefined> {
  /** By default the device on which the first call launches. */
  readonly device?: string | Device;
  /** Makes the tensors of one call. Calls rotate through several workspaces, so that none finds its data in a cache. */
  readonly workspace?: () => Workspace;
  /**
   * How many workspaces to make. By default enough to fill the device's last cache twice; where that takes too many,
   * the cache is emptied before each sample.
   */
  readonly workspaces?: number;
  /** Calls before the timing starts. By default as many as 25 ms allow, or 10 if the body uses ranks. */
  readonly warmup?: number;
  /** How many timings to take. By default 30. */
  readonly samples?: number;
  /** Replays each sample's calls as one graph, which leaves the host's cost of launching out of the time. */
  readonly graph?: boolean;
  /** The bytes that one call reads and writes, for `gigabytesPerSecond`. */
  readonly bytes?: number;
  /** The floating-point operations of one call, for `flopsPerSecond`. */
  readonly flops?: number;
}

/** What `benchmark` measured. Times are those of one call, in milliseconds. */
export interface BenchmarkResult {
  /** The name of the device that ran the calls. */
  readonly device: string;
  /** The median over the samples. */
  readonly medianMs: number;
  /** The time in the fastest sample. */
  readonly minMs: number;
  /** From the first quartile to the third. */
  readonly spreadMs: number;
  /** The option `bytes` over the median time, if it was given. A gigabyte is 10^9 bytes. */
  readonly gigabytesPerSecond?: number;
  /** The option `flops` over the median time, if it was given. */
  readonly flopsPerSecond?: number;
  /** How many timings were taken. */
  readonly samples: number;
  /** How many calls each timing covered. */
  readonly callsPerSample: number;
  /** How many workspaces the calls rotated through. */
  readonly workspaces: number;
}

const WARMUP_MS = 25;
/** Long enough that the resolution of the events does not count. */
const SAMPLE_MS = 1;
const MOST_CALLS_PER_SAMPLE = 1000;
/** Ranks must all make the same number of calls, so for a body that uses them no count depends on a clock. */
const WITH_RANKS = { warmup: 10, callsPerSample: 10 };
const MOST_WORKSPACES = 1024;
const WORKSPACES_WITH_EVICTION = 64;
const ASSUMED_CACHE_BYTES = 64 * 2 ** 20;

export function percentile(values: readonly number[], fraction: number): number {
  const sorted = values.toSorted((a, b) => a - b);
  const position = fraction * (sorted.length - 1);
  const below = sorted[Math.floor(position)];
  const above = sorted[Math.ceil(position)];
  return below + (above - below) * (position % 1);
}

/** Milliseconds. The default stream is ordered with every other, so its events enclose work on any. */
export function timeOnce({ defaultStream }: Device, body: () => void): number {
  const start = defaultStream.record();
  try {
    body();
    const end = defaultStream.record();
    try {
      return end.millisecondsSince(start);
    } finally {
      end.dispose();
    }
  } finally {
    start.dispose();
  }
}

function tensorsIn(value: unknown, depth = 0): TensorView[] {
  if (value instanceof TensorView) return [value];
  const isContainer = typeof value === "object" && value !== null && !ArrayBuffer.isView(value) && depth < 3;
  return isContainer ? Object.values(value).flatMap((item) => tensorsIn(item, depth + 1)) : [];
}

/** What a call can touch of them: not the gaps of a view, and not twice what two views share. */
function bytesIn(workspace: unknown): number {
  const byStorage = new Map<Storage, number>();
  for (const { storage, start, end, sizes, dtypeName } of new Set(tensorsIn(workspace))) {
    const bytes = Math.min(end - start, elementCount(sizes) * bytesOf(dtypeName));
    byStorage.set(storage, Math.min((byStorage.get(storage) ?? 0) + bytes, storage.byteLength));
  }
  return [...byStorage.values()].reduce((total, bytes) => total + bytes, 0);
}

interface Rotation {
  readonly count: number;
  /** Set if the workspaces cannot fill the cache: how much to write before each sample, to push them out of it. */
  readonly evictionBytes?: number;
}

function planRotation(workspace: unknown, { properties }: Device): Rotation {
  const bytes = bytesIn(workspace);
  if (bytes === 0) return { count: 1 };
  const wantedBytes = 2 * (properties.cacheBytes ?? ASSUMED_CACHE_BYTES);
  const count = Math.ceil(wantedBytes / bytes);
  return count <= MOST_WORKSPACES ? { count } : { count: WORKSPACES_WITH_EVICTION, evictionBytes: wantedBytes };
}

function checkOptions(body: unknown, options: BenchmarkOptions<unknown>): void {
  if (typeof body !== "function") throw new TilecError("bad-argument", `benchmark takes a function, not ${show(body)}`);
  checkOptionNames("benchmark", options, [
    "device",
    "workspace",
    "workspaces",
    "warmup",
    "samples",
    "graph",
    "bytes",
    "flops",
  ]);
  const { workspace, workspaces = 1, warmup = 0, samples = 1, bytes = 0, flops = 0 } = options;
  const valid = {
    workspace: workspace === undefined || typeof workspace === "function",
    workspaces: isCount(workspaces) && workspaces > 0,
    warmup: isCount(warmup),
    samples: isCount(samples) && samples > 0,
    bytes: typeof bytes === "number" && bytes >= 0,
    flops: typeof flops === "number" && flops >= 0,
  };
  for (const name of Object.keys(valid) as (keyof typeof valid)[]) {
    if (!valid[name]) throw new TilecError("bad-option", `the option ${name} cannot be ${show(options[name])}`);
  }
}

/** Calls `body`, and throws if it had `cpu` interpret a kernel. Making a workspace may do so, since it is not timed. */
function refusingInterpreter<Result>(body: () => Result): Result {
  const { interpreted } = launches;
  const result = body();
  if (launches.interpreted === interpreted) return result;
  const message = "LLVM does not load, so cpu interprets this work, and its time would not be the processor's";
  throw new TilecError("no-device-clock", message, {
    hint: "run `tilec setup` to install LLVM, or launch only kernels of a bundle",
  });
}

/** Times the work that `body` launches. Only hardware can be timed: on `ref` or a simulator it throws. */
export function benchmark<Workspace = undefined>(
  body: (workspace: Workspace) => void,
  options: BenchmarkOptions<Workspace> = {},
): BenchmarkResult {
  checkOptions(body, options);
  refuseWhileCapturing("run a benchmark");
  // Inside `runAsync`, it would also time the way of each launch to another thread.
  if (launches.awaited) return withRecording(undefined, () => benchmark(body, options));
  const { workspace = () => undefined as Workspace, samples = 30, bytes, flops } = options;
  const workspaces = [workspace()];

  // The first call compiles, and shows which device the work is on.
  launches.lastDevice = undefined;
  const { uses } = current;
  if (refusingInterpreter<unknown>(() => body(workspaces[0])) instanceof Promise) {
    throw new TilecError("bad-argument", "the body of benchmark() cannot be asynchronous", {
      hint: "use launch, not launchAsync",
    });
  }
  const fixed = current.uses === uses ? undefined : WITH_RANKS;
  const { warmup = fixed?.warmup } = options;
  const device = getDevice(options.device ?? launches.lastDevice);
  requireClock(launches.lastDevice ?? device);
  requireClock(device);
  const { count, evictionBytes }: Rotation = options.workspaces
    ? { count: options.workspaces }
    : planRotation(workspaces[0], device);
  while (workspaces.length < count) workspaces.push(workspace());

  let turn = 0;
  const call = (): void => body(workspaces[turn++ % count]);
  const deadline = performance.now() + WARMUP_MS;
  const warmupTimes = [timeOnce(device, call)];
  while (warmup === undefined ? performance.now() < deadline : warmupTimes.length < warmup) {
    warmupTimes.push(timeOnce(device, call));
  }

  // After an eviction, each workspace is cold only once.
  const mostCalls = evictionBytes === undefined ? MOST_CALLS_PER_SAMPLE : count;
  const fillingSample = Math.max(Math.ceil(SAMPLE_MS / percentile(warmupTimes, 0.5)), 1);
  const wanted = Math.min(fixed?.callsPerSample ?? fillingSample, mostCalls);
  // A graph repeats the same calls, so it must hold whole rounds of the workspaces.
  const callsPerSample = options.graph ? Math.ceil(wanted / count) * count : wanted;
  const callAll = (): void => {
    for (let i = 0; i < callsPerSample; i++) call();
  };
  const graph: Graph | undefined = options.graph ? capture(callAll, { device }) : undefined;
  let filler: Memory | undefined;
  try {
    if (evictionBytes !== undefined) filler = device.allocate(evictionBytes);
    graph?.replay();
    const sample = graph ? () => graph.replay() : callAll;
    const times = Array.from({ length: samples }, () => {
      filler?.clear();
      return refusingInterpreter(() => timeOnce(device, sample)) / callsPerSample;
    });
    const medianMs = percentile(times, 0.5);
    return {
      device: device.name,
      medianMs,
      minMs: percentile(times, 0),
      spreadMs: percentile(times, 0.75) - percentile(times, 0.25),
      gigabytesPerSecond: bytes === undefined ? undefined : bytes / medianMs / 1e6,
      flopsPerSecond: flops === undefined ? undefined : (flops / medianMs) * 1e3,
      samples,
      callsPerSample,
      workspaces: count,
    };
  } finally {
    filler?.free();
    graph?.dispose();
  }
}
