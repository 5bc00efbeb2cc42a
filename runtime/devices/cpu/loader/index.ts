/**
 * Loads ELF objects into this process with only the C library: no LLVM, no linker and no file. No page is ever both
 * writable and executable. What is loaded stays until the process ends, since a helper thread may outlive its worker.
 */
import type { Architecture } from "../../../../compiler/targets/cpu/levels.js";
import { TilecError } from "../../../../core/errors.js";
import { loadKoffi } from "../../../../core/ffi.js";
import { digest } from "../../../cache/store.js";
import { once } from "../../../checks.js";
import { Image, type Access } from "./image.js";

/** Of sys/mman.h and dlfcn.h, which are the same on Linux for both architectures. */
const PROTECTION: Readonly<Record<Access, number>> = { read: 1, write: 1 | 2, execute: 1 | 4 };
const PRIVATE_AND_ANONYMOUS = 0x02 | 0x20;
const MAP_FAILED = 2n ** 64n - 1n;
const RTLD_DEFAULT = 0;
const RTLD_NOW = 2;

/** LLVM's code calls into these, and not every JavaScript runtime has loaded them. */
const SYSTEM_LIBRARIES = ["libm.so.6", "libgcc_s.so.1"];

type Address = number | bigint;

interface CLibrary {
  getpagesize(): number;
  mmap(hint: Address, bytes: number, protection: number, flags: number, file: number, offset: number): Address;
  munmap(start: Address, bytes: number): number;
  mprotect(start: Address, bytes: number, protection: number): number;
  memcpy(to: Address, from: Uint8Array, bytes: number): void;
  dlopen(name: string, flags: number): Address;
  dlsym(library: Address, name: string): Address;
}

const libc = once((): CLibrary => {
  const own = loadKoffi().load(null);
  return {
    getpagesize: own.func("int getpagesize()"),
    mmap: own.func("uint64_t mmap(uint64_t, size_t, int, int, int, int64_t)"),
    munmap: own.func("int munmap(uint64_t, size_t)"),
    mprotect: own.func("int mprotect(uint64_t, size_t, int)"),
    memcpy: own.func("void memcpy(uint64_t, const void *, size_t)"),
    dlopen: own.func("uint64_t dlopen(const char *, int)"),
    dlsym: own.func("uint64_t dlsym(uint64_t, const char *)"),
  };
});

const systemLibraries = once(() => SYSTEM_LIBRARIES.map((name) => libc().dlopen(name, RTLD_NOW)).filter(Boolean));

function findSymbol(name: string): bigint | undefined {
  const findIn = (library: Address): Address => libc().dlsym(library, name);
  const address = findIn(RTLD_DEFAULT) || systemLibraries().map(findIn).find(Boolean);
  return address ? BigInt(address) : undefined;
}

/** AArch64 does not keep its instruction cache in step with stores. Linux does so when a new page becomes executable. */
function map(name: string, image: Image): bigint {
  const c = libc();
  const base = BigInt(c.mmap(0, image.byteLength, PROTECTION.write, PRIVATE_AND_ANONYMOUS, -1, 0));
  if (base === MAP_FAILED)
    throw new TilecError("out-of-memory", `cannot allocate ${image.byteLength} bytes for ${name}`);
  try {
    c.memcpy(base, image.relocate(base, findSymbol), image.byteLength);
    for (const { access, offset, byteLength } of image.segments) {
      if (c.mprotect(base + BigInt(offset), byteLength, PROTECTION[access]) === 0) continue;
      throw new TilecError("device-unavailable", `the system refuses to make the code of ${name} executable`, {
        hint: "allow what a JIT compiler needs: SELinux's execmem, or no MemoryDenyWriteExecute under systemd",
      });
    }
  } catch (error) {
    c.munmap(base, image.byteLength);
    throw error;
  }
  return base;
}

type Symbols = (symbol: string) => bigint;

const loaded = new Map<string, Symbols>();

/** Loads the object unless the same bytes have been, and gives a function from its symbols to their addresses. */
export function loadObject(name: string, object: Uint8Array): Symbols {
  const key = digest(object);
  const known = loaded.get(key);
  if (known) return known;
  const image = new Image(name, object, process.arch as Architecture, libc().getpagesize());
  const base = map(name, image);
  const symbols: Symbols = (symbol) => base + BigInt(image.offsetOf(symbol));
  loaded.set(key, symbols);
  return symbols;
}
