/** Builds and controls a stand-in driver that is written on machine.h, whichever vendor's it is. */
import { copyFileSync, existsSync, renameSync } from "node:fs";
import { tmpdir } from "node:os";
import { basename, join } from "node:path";
import { loadKoffi } from "../../../core/ffi.js";
import { runTool } from "../../../core/tools.js";
import { scratchFolder } from "../../support/scratch.js";
import { findIncludeFolder } from "../../support/tools.js";

const KINDS = ["memory", "pinned", "stream", "event", "module", "function", "graph", "graphExec"] as const;
const DEVICE_BIAS = 1n << 49n;

export interface Launch {
  grid: number[];
  block: number[];
  cluster: number[] | undefined;
  sharedBytes: number;
  isDependent: boolean;
  isCooperative?: true;
}

/** A method that throws fails its call with the status that `statusOf` gives. */
export interface Executor {
  load(device: number, image: bigint): number;
  find(module: number, name: string): { id: number; parameters: readonly { offset: number; bytes: number }[] };
  /** Gives the milliseconds by which the device's clock advances. */
  run(kernel: number, launch: Launch, parameters: Uint8Array): number;
  statusOf(error: unknown, during: "load" | "find" | "run"): number;
}

export const bytesAt = (pointer: bigint, length: number) =>
  length === 0 ? new Uint8Array() : new Uint8Array(loadKoffi().view(pointer, length));

/** A private copy, so that it has its own state. It is compiled once for the whole run. */
export function buildStandIn(source: string, header: string, flags: string[] = []): string {
  const built = join(process.env.TILEC_TEST_SCRATCH ?? tmpdir(), `${basename(source)}${flags.join("")}.so`);
  const copy = join(scratchFolder(), "driver.so");
  if (!process.env.TILEC_TEST_SCRATCH || !existsSync(built)) {
    const options = ["-std=c11", "-shared", "-fPIC", "-Wl,-Bsymbolic", "-Wall", "-Werror", ...flags];
    runTool("clang", [...options, "-isystem", findIncludeFolder(header)!, source, "-o", copy]);
    renameSync(copy, built);
  }
  copyFileSync(built, copy);
  return copy;
}

export class StandIn {
  readonly library;
  readonly launches: Launch[] = [];
  /** The parameters of the kernel that ran last. */
  lastParameters = new Uint8Array();

  constructor(readonly path: string) {
    this.library = loadKoffi().load(path);
  }

  callback(parameters: string[], body: (...args: never[]) => number): bigint {
    const koffi = loadKoffi();
    return koffi.register(body, koffi.pointer(koffi.proto("int", parameters)));
  }

  attach(executor: Executor) {
    const load = this.callback(["int", "void *", "void *", "int"], (device, image, log, logBytes: number) => {
      try {
        return executor.load(device, image);
      } catch (error) {
        new TextEncoder().encodeInto((error as Error).message, bytesAt(log, logBytes - 1));
        return -executor.statusOf(error, "load");
      }
    });
    const find = this.callback(["int", "const char *", "void *", "void *"], (module, name, count, layout) => {
      try {
        const { id, parameters } = executor.find(module, name);
        const words = parameters.flatMap(({ offset, bytes }) => [offset, bytes]);
        new Int32Array(bytesAt(count, 4).buffer)[0] = parameters.length;
        new Uint32Array(bytesAt(layout, 4 * words.length).buffer).set(words);
        return id;
      } catch (error) {
        return -executor.statusOf(error, "find");
      }
    });
    const run = this.callback(
      ["int", "void *", "void *", "int", "void *"],
      (kernel, given, parameters, bytes, time) => {
        const words = [...new Uint32Array(bytesAt(given, 48).buffer)];
        const [grid, block, cluster] = [0, 3, 6].map((at) => words.slice(at, at + 3));
        const launch = {
          grid,
          block,
          cluster: cluster[0] ? cluster : undefined,
          sharedBytes: words[9],
          isDependent: words[10] === 1,
          ...(words[11] === 1 && { isCooperative: true as const }),
        };
        this.launches.push(launch);
        this.lastParameters = bytesAt(parameters, bytes).slice();
        try {
          new Float64Array(bytesAt(time, 8).buffer)[0] = executor.run(
            kernel,
            launch,
            bytesAt(parameters, bytes).slice(),
          );
          return 0;
        } catch (error) {
          return executor.statusOf(error, "run");
        }
      },
    );
    this.library.func("void standInAttach(void *, void *, void *)")(load, find, run);
  }

  /** The preconditions that were broken, one to a line. */
  violations(): string {
    return this.library.func("const char *standInViolations()")();
  }

  /** How many bytes all copies so far have moved. */
  copiedBytes(): number {
    return this.library.func("size_t standInCopiedBytes()")();
  }

  filledBytes(): number {
    return this.library.func("size_t standInFilledBytes()")();
  }

  /** Makes the exported function fail once, after `skip` more calls. */
  inject(name: string, status: number, skip = 0) {
    this.library.func("void standInInject(const char *, int, int)")(name, status, skip);
  }

  /** How many objects of each kind are alive. Functions belong to their module. */
  live(): Partial<Record<(typeof KINDS)[number], number>> {
    const count = this.library.func("int standInCount(int)");
    const counts = KINDS.map((kind, index) => [kind, count(index)]);
    return Object.fromEntries(counts.filter(([kind, alive]) => kind !== "function" && alive > 0));
  }

  allocations(device: number): { address: bigint; bytes: Uint8Array }[] {
    const ranges = new BigUint64Array(2 * (this.live().memory ?? 0));
    const count = this.library.func("int standInAllocations(int, void *, int)")(device, ranges, ranges.length / 2);
    return Array.from({ length: count }, (_, i) => ({
      address: ranges[2 * i],
      bytes: bytesAt(ranges[2 * i] - DEVICE_BIAS, Number(ranges[2 * i + 1])),
    }));
  }
}
