/** Links object files into this process, with LLVM's ORC. What is linked stays until the process ends. */
import {
  checkError,
  declareLlvm,
  hostMachine,
  initializeBackEnd,
  type Out,
  type Ref,
} from "../../../compiler/llvm/index.js";

const c = declareLlvm<{
  create(jit: Out<Ref>, builder: null): Ref | null;
  mainLibrary(jit: Ref): Ref;
  copyToBuffer(bytes: Uint8Array, length: number, name: string): Ref;
  addObject(jit: Ref, library: Ref, buffer: Ref): Ref | null;
  lookUp(jit: Ref, address: Out<number | bigint>, name: string): Ref | null;
}>({
  create: "void *LLVMOrcCreateLLJIT(_Out_ void **, void *)",
  mainLibrary: "void *LLVMOrcLLJITGetMainJITDylib(void *)",
  copyToBuffer: "void *LLVMCreateMemoryBufferWithMemoryRangeCopy(const void *, size_t, const char *)",
  addObject: "void *LLVMOrcLLJITAddObjectFile(void *, void *, void *)",
  lookUp: "void *LLVMOrcLLJITLookup(void *, _Out_ uint64_t *, const char *)",
});

function createJit(): Ref {
  initializeBackEnd(hostMachine().triple);
  const created: Out<Ref> = [null];
  checkError(c.create(created, null), "start its JIT");
  return created[0] as Ref;
}

let jit: Ref | undefined;
const linked = new Set<string>();

/**
 * Links `object` unless one called `name` has been, and gives the addresses of its symbols. All objects share one
 * namespace, and see the C library.
 */
export function linkObject(name: string, object: Uint8Array, symbols: readonly string[]): bigint[] {
  const session = (jit ??= createJit());
  if (!linked.has(name)) {
    checkError(
      c.addObject(session, c.mainLibrary(session), c.copyToBuffer(object, object.length, name)),
      `load ${name}`,
    );
    linked.add(name);
  }
  return symbols.map((symbol) => {
    const address: Out<number | bigint> = [null];
    checkError(c.lookUp(session, address, symbol), `link ${symbol}`);
    return BigInt(address[0] ?? 0);
  });
}
