/** Builds the machine in `native/` and the vendors' built-ins with clang, once, and links kernels against them. */
import { createHash } from "node:crypto";
import { mkdtempSync, readdirSync, readFileSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { TilecError } from "../../core/errors.js";
import { loadKoffi } from "../../core/ffi.js";
import { packageFile } from "../../core/package.js";
import { runTool } from "../../core/tools.js";

/** What the emulations need of LLVM and of a cache. It is handed in, since a simulator imports no compiler. */
export interface Toolchain {
  /** An unoptimised object file for the host. */
  compile(ir: string): Uint8Array;
  /** Links an object into the process unless one of this name has been. Objects see each other's symbols. */
  link(name: string, object: Uint8Array, symbols: readonly string[]): bigint[];
  /** What `make` gives, from an earlier run if possible. */
  remember(key: string, make: () => Uint8Array): Uint8Array;
}

export interface Machine {
  map(address: number, host: Uint8Array, bytes: number): boolean;
  launch(entry: bigint, parameters: Uint8Array, settings: Uint32Array, fault: Uint8Array): boolean;
}

const FOLDERS = ["host", "amd", "metal"];
const FLAGS = ["-std=gnu11", "-O2", "-fPIC", "-fno-stack-protector", "-ffp-contract=off", "-w"];

const digest = (text: string): string => createHash("sha256").update(text).digest("hex").slice(0, 32);

function buildObject(sources: readonly string[]): Uint8Array {
  const folder = mkdtempSync(join(tmpdir(), "tilec-"));
  try {
    const unit = sources.map((path) => `#include ${JSON.stringify(path)}\n`).join("");
    runTool("clang", [...FLAGS, "-c", "-x", "c", "-", "-o", join(folder, "machine.o")], unit);
    return readFileSync(join(folder, "machine.o"));
  } finally {
    rmSync(folder, { recursive: true, force: true });
  }
}

function openMachine(toolchain: Toolchain): Machine {
  if (process.platform === "win32") {
    throw new TilecError("device-unavailable", "AMD and Metal code is emulated only on Linux and macOS");
  }
  // In this order fibres.c comes first, and it selects the C library's features.
  const files = FOLDERS.map((name) => packageFile("simulator", name, "native")).flatMap((folder) =>
    readdirSync(folder)
      .sort()
      .map((name) => join(folder, name)),
  );
  const key = digest([process.platform, process.arch, FLAGS, ...files.map((path) => readFileSync(path))].join("\0"));
  const object = toolchain.remember(key, () => buildObject(files.filter((path) => path.endsWith(".c"))));
  const [map, launch] = toolchain.link(`machine-${key}`, object, ["tilec_map", "tilec_launch"]);
  const koffi = loadKoffi();
  return {
    map: koffi.decode(map, koffi.proto("bool", ["uint64_t", "void *", "uint64_t"])) as Machine["map"],
    launch: koffi.decode(launch, koffi.proto("bool", Array<string>(4).fill("void *"))) as Machine["launch"],
  };
}

let machine: Machine | undefined;

export interface LinkedKernel {
  readonly machine: Machine;
  readonly entry: bigint;
}

/** `ir` is instrumented. `run` is the body of a function that runs one thread, given `ptr %parameters`. */
export function linkKernel(toolchain: Toolchain, ir: string, run: readonly string[]): LinkedKernel {
  machine ??= openMachine(toolchain);
  const body = run.map((line) => `  ${line}\n`).join("");
  const symbol = `tilec_thread_${digest(ir + body)}`;
  const module = `${ir}\ndefine void @${symbol}(ptr %parameters) {\n${body}  ret void\n}\n`;
  return { machine, entry: toolchain.link(symbol, toolchain.compile(module), [symbol])[0] };
}
