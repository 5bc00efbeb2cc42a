import type { Handle } from "../gpu/driver.js";
import { SUCCESS, type ArgumentsOf, type CudaLibrary, type DriverFunction, type FunctionName } from "./library.js";

/** A device's primary context, which every CUDA library in the process shares. It is kept until the process ends. */
export class Context {
  private readonly handle: Handle;
  private readonly setCurrent: DriverFunction<"cuCtxSetCurrent">;

  constructor(
    readonly library: CudaLibrary,
    device: number,
  ) {
    const handle = new BigUint64Array(1);
    library.call("cuDevicePrimaryCtxRetain", handle, device);
    this.handle = handle[0];
    this.setCurrent = library.require("cuCtxSetCurrent");
  }

  /** Comes before every call, since another device or another library may have changed the thread's context. */
  enter(): void {
    const status = this.setCurrent(this.handle);
    if (status !== SUCCESS) throw this.library.error(status, "cuCtxSetCurrent");
  }

  call<Name extends FunctionName>(name: Name, ...args: ArgumentsOf<Name>): void {
    this.enter();
    this.library.call(name, ...args);
  }

  /** For a call whose failure needs its own handling. */
  statusOf<Name extends FunctionName>(name: Name, ...args: ArgumentsOf<Name>): number {
    this.enter();
    return this.library.require(name)(...args);
  }
}

/** What `fill` has the driver write. */
export function handleFrom(fill: (result: BigUint64Array) => void): Handle {
  const result = new BigUint64Array(1);
  fill(result);
  return result[0];
}

export function intFrom(fill: (result: Int32Array) => void): number {
  const result = new Int32Array(1);
  fill(result);
  return result[0];
}

/** Up to the terminating zero. */
export const textIn = (bytes: Buffer): string => bytes.toString().split("\0")[0].trim();
