import { TilecError } from "../../core/errors.js";
import type { Entry, LaunchCounts, LaunchOptions } from "./interface.js";
import type { Allocation, GlobalMemory } from "./memory/global.js";

/** PTX text, loaded on a simulated device. */
export interface PtxModule {
  readonly entries: readonly Entry[];
  /** The entry of this name or, with no name, the only one. */
  entry(name?: string): Entry;
  /** A `.global` or `.const` variable, as `cuModuleGetGlobal` gives it. */
  variable(name: string): Allocation | undefined;
  /** Runs an entry to its end, or throws the first fault. `parameters` is laid out as `Entry.parameters` says. */
  launch(entry: string, options: LaunchOptions, parameters: Uint8Array): LaunchCounts;
  /** Frees the module's variables. */
  unload(): void;
}

export function loadPtx(text: string, architecture: string, memory: GlobalMemory): PtxModule {
  throw new TilecError("unsupported-ptx", `cannot yet run PTX on ${architecture}`, { cause: [text, memory] });
}
