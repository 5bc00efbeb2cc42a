/** Launches a linked kernel on the machine, and reports its faults. */
import { TilecError, type SourceLocation } from "../../core/errors.js";
import type { LinkedKernel } from "./machine.js";

export type Extent3 = readonly [x: number, y: number, z: number];

/** Global memory that a launch may touch. `address` is what the kernel knows it by, and no address of the host. */
export interface Allocation {
  readonly address: number;
  readonly bytes: Uint8Array;
}

export interface LaunchOptions {
  readonly grid: Extent3;
  readonly block: Extent3;
  readonly sharedBytes: number;
  /** Laid out as a C structure. */
  readonly parameters: Uint8Array;
  readonly allocations: readonly Allocation[];
  /** Picks the order of waves and lanes. The same seed gives the same run. */
  readonly seed?: number;
  readonly timeLimitSeconds?: number;
  /** Maps a line of the emulated text to the user's source. */
  readonly describeLine?: (line: number) => SourceLocation | undefined;
}

/** A kernel of either vendor, ready to run. */
export interface EmulatedKernel {
  launch(options: LaunchOptions): void;
}

/** What the emulated GPU allows this kernel. */
export interface Rules {
  readonly name: string;
  readonly waveSize: 32 | 64;
  readonly maxThreads: number;
  readonly maxSharedBytes: number;
  readonly parameterBytes: number;
  /** Every thread of a block must reach the same barrier. */
  readonly uniformBarriers: boolean;
}

/** How many blocks can wait for each other. */
export const RESIDENT_BLOCKS = 8;
const DEFAULT_TIME_LIMIT_SECONDS = 300;

/** `Fault` in native/scheduler.c. */
const FAULT = { words: 7, code: 28, message: 60, bytes: 316 } as const;

function checkLaunch(rules: Rules, { grid, block, sharedBytes, parameters }: LaunchOptions): void {
  const threads = block[0] * block[1] * block[2];
  const refuse = (code: string, problem: string): never => {
    throw new TilecError(code, `${rules.name} cannot be launched: ${problem}`);
  };
  if (![...grid, ...block].every((extent) => Number.isInteger(extent) && extent >= 1 && extent < 2 ** 32)) {
    refuse("invalid-launch", `[${grid.join(", ")}] blocks of [${block.join(", ")}] threads is no grid`);
  }
  if (threads > rules.maxThreads) refuse("out-of-resources", `it takes ${rules.maxThreads} threads, not ${threads}`);
  if (!(sharedBytes >= 0 && sharedBytes <= rules.maxSharedBytes)) {
    refuse("out-of-resources", `a block has ${rules.maxSharedBytes} bytes of shared memory, not ${sharedBytes}`);
  }
  if (parameters.byteLength < rules.parameterBytes) {
    refuse(
      "invalid-launch",
      `its parameters take at least ${rules.parameterBytes} bytes, not ${parameters.byteLength}`,
    );
  }
}

function faultError(name: string, fault: Buffer, { describeLine }: LaunchOptions): TilecError {
  const [line, ...indices] = Array.from({ length: FAULT.words }, (_, i) => fault.readUInt32LE(4 * i));
  const text = (start: number): string => fault.toString("utf8", start, fault.indexOf(0, start));
  const position = (at: number): string => {
    const place = describeLine?.(at);
    return place ? `${place.file}:${place.line}:${place.column}` : `line ${at}`;
  };
  const who = `thread (${indices.slice(3).join(", ")}) of block (${indices.slice(0, 3).join(", ")})`;
  const what = text(FAULT.message).replace(/\{(\d+)\}/, (_, other: string) => position(Number(other)));
  return new TilecError(text(FAULT.code), `${name} failed in ${who}: ${what}\n  --> ${position(line)}`, {
    location: describeLine?.(line),
  });
}

export function emulate({ machine, entry }: LinkedKernel, rules: Rules): EmulatedKernel {
  return {
    launch(options) {
      checkLaunch(rules, options);
      const { grid, block, sharedBytes, seed = 0, timeLimitSeconds = DEFAULT_TIME_LIMIT_SECONDS } = options;
      for (const { address, bytes } of options.allocations) {
        if (!machine.map(address, bytes, bytes.byteLength)) throw new TilecError("out-of-memory", "the host is full");
      }
      // `Launch` in native/machine.h.
      const limits = [rules.waveSize, sharedBytes, RESIDENT_BLOCKS, Number(rules.uniformBarriers)];
      const settings = Uint32Array.of(...grid, ...block, ...limits, seed, timeLimitSeconds);
      const fault = Buffer.alloc(FAULT.bytes);
      if (!machine.launch(entry, options.parameters, settings, fault)) throw faultError(rules.name, fault, options);
    },
  };
}
