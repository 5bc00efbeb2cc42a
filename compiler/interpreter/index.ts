/** The `ref` device's interpreter: the definition of every operation. Blocks start one after another, x fastest. */
import type { Scalar } from "../../core/dtypes.js";
import { TilecError } from "../../core/errors.js";
import { toBits } from "../../core/scalars.js";
import type { WrapKind } from "../frontend/wraps.js";
import { involvesCluster } from "../ir/clusters.js";
import { definitionsOf, someOp } from "../ir/walk.js";
import { ownWarpsOf } from "../ir/levels.js";
import { elementCount, type Op, type Param, type TileProgram, type Value } from "../ir/tile.js";
import { ClusterState } from "./block.js";
import { WARP_SIZE, type Environment } from "./agent.js";
import { Frame } from "./frame.js";
import { RankLink, type RankInvocation } from "./ranks/link.js";
import { runBlocksOnRank } from "./ranks/scheduler.js";
import { runBlocks, type RunningCluster } from "./scheduler.js";
import { WrapWatcher } from "./wraps.js";

export interface Invocation {
  readonly grid: readonly [number, number, number];
  /** By slot: each tensor's bytes, from its first element on. */
  readonly tensors: readonly (Uint8Array | undefined)[];
  /** A size, a stride or a scalar argument, held exactly by the parameter's dtype. Addresses are never asked for. */
  scalar(param: Param, position: number): Scalar;
  /** Receives what the kernel prints; `console.log` by default. */
  readonly print?: (line: string) => void;
  /** The device log, for a program whose `print` and `assert` have been lowered. */
  readonly log?: Uint8Array;
  /** The operations, by their results, whose wrapping gives a warning. */
  readonly watchedWraps?: ReadonlyMap<Value, WrapKind>;
  /** For a kernel on a simulated rank, if it uses `tilec/dist` or a symmetric tensor. */
  readonly onRank?: RankInvocation;
}

const coordinatesOf = (index: number, [x, y]: readonly number[]): number[] => [
  index % x,
  Math.floor(index / x) % y,
  Math.floor(index / (x * y)),
];

/** The blocks that must run together, along each axis. */
function clusterSize({ name, options, body }: TileProgram, grid: readonly number[]): number[] {
  const cluster = someOp(body, involvesCluster) ? options.cluster : undefined;
  const size = grid.map((_, axis) => cluster?.[axis] ?? 1);
  if (grid.every((blocks, axis) => blocks % size[axis] === 0)) return size;
  const problem = `the grid, ${grid.join(" x ")}, is no multiple of the cluster, ${size.join(" x ")}`;
  throw new TilecError("invalid-launch", `cannot launch ${name}: ${problem}`);
}

/** Runs the whole grid. A failed assertion or promise throws at once. */
export function interpret(program: TileProgram, invocation: Invocation): void {
  const { grid, tensors, log, watchedWraps, print = (line) => console.log(line) } = invocation;
  // An address is a position in this list.
  const memories = [...tensors, log].map(
    (bytes) => bytes && new DataView(bytes.buffer, bytes.byteOffset, bytes.length),
  );
  const size = clusterSize(program, grid);
  const counts = grid.map((blocks, axis) => blocks / size[axis]);
  let taken = 0;
  const takeCluster = (): number[] | undefined =>
    taken < elementCount(counts) ? coordinatesOf(taken++, counts) : undefined;
  const firstBlockOf = (index: readonly number[]): number[] => index.map((cluster, axis) => cluster * size[axis]);
  let definitions: ReadonlyMap<Value, Op> | undefined;
  const link = invocation.onRank && new RankLink(program, grid, invocation.onRank);
  const environment: Environment = {
    link,
    definitionOf: (value) => (definitions ??= definitionsOf(program.body)).get(value),
    cancelCluster() {
      const index = takeCluster();
      return index && firstBlockOf(index);
    },
    grid,
    print,
    memoryAt: (address) => memories[Number(address)] as DataView,
    wraps: watchedWraps?.size ? new WrapWatcher(watchedWraps) : undefined,
  };
  const params = program.params.map((param, position) => {
    const { value, source } = param;
    const address = source.kind === "address" ? source.slot : source.kind === "log" ? tensors.length : undefined;
    const bits = address === undefined ? toBits(value.dtype, invocation.scalar(param, position)) : BigInt(address);
    return [value, [bits]] as const;
  });

  const threads = program.options.threads ?? [];
  const isThreads = program.options.threads !== undefined;
  const team = { number: 0, threads: isThreads ? threads : [WARP_SIZE * ownWarpsOf(program.options)], isThreads };
  function* clusters(): Generator<RunningCluster, void, undefined> {
    for (let index = takeCluster(); index !== undefined; index = takeCluster()) {
      const cluster = new ClusterState(index, elementCount(size), threads);
      const first = firstBlockOf(index);
      const tasks = cluster.blocks.flatMap((block) => {
        const blockIndex = coordinatesOf(block.rank, size).map((within, axis) => first[axis] + within);
        const start = (thread: number): Frame =>
          new Frame(environment, blockIndex, block, team, thread, new Map(params));
        return Array.from({ length: elementCount(threads) }, (_, thread) => start(thread).run(program.body));
      });
      yield { state: cluster, firstBlock: first, steps: cluster.run(tasks) };
    }
  }
  if (!link) return runBlocks(clusters());
  link.rank.beginKernel(program.name, grid);
  runBlocksOnRank(link, clusters());
  link.rank.endKernel();
}
