/**
 * The native code that running a kernel takes on Linux, other than the kernel: the thread pool (pool-source.ts) and
 * `tilec_cpu_level` (level-source.ts). The package holds it compiled, so that a machine needs no LLVM to run a bundle.
 */
import { levelsOf, type Architecture } from "../../../compiler/targets/cpu/levels.js";
import { processorOfLevel } from "../../../compiler/targets/cpu/processor.js";
import { emitObject, hostMachine } from "../../../compiler/llvm/index.js";
import { loadKoffi } from "../../../core/ffi.js";
import { once } from "../../checks.js";
import { linkObject } from "./jit.js";
import { levelSource } from "./level-source.js";
import { loadObject } from "./loader/index.js";
import { poolSource } from "./pool-source.js";
import { SUPPORT_OBJECTS } from "./support-objects.js";

export const supportSource = (architecture: Architecture): string =>
  poolSource({ platform: "linux", arch: architecture }) + levelSource(architecture);

/** For the architecture's lowest level. `npm run support` stores the result in support-objects.ts. */
export function compileSupport(architecture: Architecture): Uint8Array {
  const { machine } = processorOfLevel(levelsOf(architecture)[0]);
  return emitObject(supportSource(architecture), { ...machine, optLevel: 1 });
}

/** A relocatable, position-independent ELF object, which needs only the C library. */
export const supportObject = (architecture: Architecture): Uint8Array =>
  Buffer.from(SUPPORT_OBJECTS[architecture].base64, "base64");

/** Gives the address of a symbol. On other systems than Linux, LLVM compiles the pool, and there are no levels. */
const loadSupport = once((): ((symbol: string) => bigint) => {
  const name = "the thread pool";
  if (process.platform === "linux") return loadObject(name, supportObject(process.arch as Architecture));
  const object = emitObject(poolSource(process), { ...hostMachine(), optLevel: 1 });
  return (symbol) => linkObject(name, object, [symbol])[0];
});

/** One of its functions, given the C types of its result and its parameters. */
export function supportFunction<Callable>(symbol: string, result: string, parameters: string[]): Callable {
  const koffi = loadKoffi();
  return koffi.decode(loadSupport()(symbol), koffi.proto(result, parameters)) as Callable;
}
