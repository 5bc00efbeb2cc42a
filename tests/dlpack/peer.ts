/** The other side of an exchange, in C. It imports nothing of the test runner's, so that child processes can use it. */
import koffi from "koffi";

export interface Fields {
  data?: bigint;
  byteOffset?: number;
  device?: number[];
  dtype?: number[];
  shape?: (number | bigint)[] | null;
  strides?: (number | bigint)[] | null;
  rank?: number;
  version?: number[];
  flags?: number;
  legacy?: boolean;
}

export function openPeer(path: string) {
  const library = koffi.load(path);
  const call = (declaration: string, ...args: unknown[]) => library.func(declaration)(...args);
  const integers = (values: Fields["shape"]) => (values ? BigInt64Array.from([...values, 0], BigInt) : null);

  /** Gives a function that counts the calls of the structure's deleter. */
  function spy(handle: bigint, legacy = false): () => number {
    const counter = call("void *peerSpy(void *, int)", handle, Number(legacy));
    return () => call("int peerCalls(void *)", counter);
  }

  /** A copy in C's own memory. */
  const allocate = (array: ArrayBufferView): bigint => call("void *peerCopy(void *, size_t)", array, array.byteLength);

  /** By default the f32 vector 0, 1, ... 7 on the host. */
  function make(fields: Fields = {}): bigint {
    const { data = allocate(Float32Array.from({ length: 8 }, (_, i) => i)), byteOffset = 0, flags = 0 } = fields;
    const { device = [1, 0], dtype = [2, 32, 1], shape = [8], strides = null, version = [1, 3] } = fields;
    const axes = shape?.length ?? 0;
    return call(
      `void *peerMake(int, uint32_t, uint32_t, uint64_t, uint64_t, uint64_t, ${"int, ".repeat(6)}void *, void *, int)`,
      ...[Number(fields.legacy ?? false), ...version, flags, data, byteOffset, ...device, ...dtype],
      ...[fields.rank ?? axes, integers(shape), integers(strides), axes],
    );
  }

  return {
    library,
    spy,
    allocate,
    make,
    produce(fields: Fields = {}) {
      const handle = make(fields);
      return { handle, deletions: spy(handle, fields.legacy) };
    },
    describe(handle: bigint, legacy = false) {
      const fields = JSON.parse(call("const char *peerDescribe(void *, int)", handle, Number(legacy)));
      return { ...fields, data: BigInt(fields.data) };
    },
    floatsAt: (address: bigint, count: number) => new Float32Array(koffi.view(address, 4 * count)),
    delete: (handle: bigint, legacy = false): void => call("void peerDelete(void *, int)", handle, Number(legacy)),
    deleteOnThread: (handle: bigint): void => call("void peerDeleteOnThread(void *)", handle),
    deleteAtExit: (handle: bigint): void => call("void peerDeleteAtExit(void *)", handle),
  };
}

export type Peer = ReturnType<typeof openPeer>;
