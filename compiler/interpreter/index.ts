/** The `ref` device's interpreter: the definition of every operation. Blocks start one after another, x fastest. */
import type { Scalar } from "../../core/dtypes.js";
import { toBits } from "../../core/scalars.js";
import type { WrapKind } from "../frontend/wraps.js";
import { elementCount, type Param, type TileProgram, type Value } from "../ir/tile.js";
import { BlockState } from "./block.js";
import type { Environment } from "./agent.js";
import { Frame } from "./frame.js";
import { runBlocks, type RunningBlock } from "./scheduler.js";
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
}

/** Runs the whole grid. A failed assertion or promise throws at once. */
export function interpret(program: TileProgram, invocation: Invocation): void {
  const { grid, tensors, log, watchedWraps, print = (line) => console.log(line) } = invocation;
  // An address is a position in this list.
  const memories = [...tensors, log].map(
    (bytes) => bytes && new DataView(bytes.buffer, bytes.byteOffset, bytes.length),
  );
  const environment: Environment = {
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
  function* blocks(): Generator<RunningBlock, void, undefined> {
    for (let z = 0; z < grid[2]; z++) {
      for (let y = 0; y < grid[1]; y++) {
        for (let x = 0; x < grid[0]; x++) {
          const block = new BlockState(threads);
          const start = (thread: number): Frame => new Frame(environment, [x, y, z], block, thread, new Map(params));
          yield block.runTogether(
            Array.from({ length: elementCount(threads) }, (_, thread) => start(thread).run(program.body)),
          );
        }
      }
    }
  }
  runBlocks(blocks());
}
