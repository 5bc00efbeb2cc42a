import { loadKoffi } from "../../core/ffi.js";

/** The largest page of any system that the device runs on. */
const PAGE = 65536;

/**
 * Makes a `cpu` device put each new tensor right before a page that cannot be touched, so that a read past its end,
 * which changes no result, ends the process. The memory is never freed.
 */
export function guardAllocations(device) {
  const koffi = loadKoffi();
  const libc = koffi.load(null);
  const allocate = libc.func("void *aligned_alloc(size_t, size_t)");
  const protect = libc.func("int mprotect(void *, size_t, int)");
  device.allocate = (byteLength) => {
    const usable = Math.ceil((byteLength + 1) / PAGE) * PAGE;
    const start = allocate(PAGE, usable + PAGE);
    if (protect(start + BigInt(usable), PAGE, 0) !== 0) throw new Error("mprotect failed");
    return device.wrapHost(new Uint8Array(koffi.view(start, usable), usable - byteLength, byteLength));
  };
}
