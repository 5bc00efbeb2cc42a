/** The little of the C library that DLPack needs. */
import { TilecError } from "../../core/errors.js";
import { loadKoffi } from "../../core/ffi.js";
import { once } from "../checks.js";

const IS_WINDOWS = process.platform === "win32";

export const cLibrary = once(() => {
  const koffi = loadKoffi();
  const library = koffi.load(IS_WINDOWS ? "ucrtbase.dll" : null);
  const deleterType = koffi.proto("void", ["void *"]);
  return {
    /** It is unloaded when its handle is collected. */
    library,
    malloc: library.func("malloc", "void *", ["size_t"]) as (byteLength: number) => bigint | null,
    free: library.func("free", "void", ["void *"]) as (address: bigint) => void,
    addressOfFree: library.symbol("free") as bigint,
    addressOfTime: library.symbol(IS_WINDOWS ? "_time64" : "time") as bigint,
    callDeleter: (deleter: bigint, handle: bigint): void => void koffi.call(deleter, deleterType, handle),
  };
});

/** Memory that outlives this JavaScript thread. */
export function allocateNative(byteLength: number): bigint {
  const address = cLibrary().malloc(byteLength);
  if (address) return address;
  throw new TilecError("out-of-memory", `cannot allocate ${byteLength} bytes of host memory`);
}
