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
    memcpy: library.func("memcpy", "void", ["void *", "void *", "size_t"]) as (
      to: Uint8Array | bigint,
      from: Uint8Array | bigint,
      byteLength: number,
    ) => void,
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

/** A copy. A view would do, but Node frees a view's records only once the event loop turns, which a loop may never let it. */
export function readNative(address: bigint, byteLength: number): DataView {
  const bytes = new Uint8Array(byteLength);
  if (byteLength > 0) cLibrary().memcpy(bytes, address, byteLength);
  return new DataView(bytes.buffer);
}

export function writeNative(address: bigint, bytes: Uint8Array): void {
  if (bytes.length > 0) cLibrary().memcpy(address, bytes, bytes.length);
}
