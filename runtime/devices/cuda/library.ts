/** NVIDIA's driver library, through koffi. Names, types and numbers are those of `cuda.h`. */
import { TilecError } from "../../../core/errors.js";
import { loadKoffi } from "../../../core/ffi.js";
import { messageOf } from "../../checks.js";
import { driverTooOld } from "./versions.js";

/** Handles and device addresses go as 64-bit integers. A typed array passes its own address, and takes results. */
const TYPES = {
  int: "int",
  uint: "unsigned int",
  u8: "uint8_t",
  u64: "uint64_t",
  buffer: "void *",
  text: "const char *",
};

interface Values {
  int: number;
  uint: number;
  u8: number;
  u64: number | bigint;
  buffer: ArrayBufferView | null;
  text: string;
}

/** By the exported symbol, which for many calls is not the documented name: `cuda.h` renames them with macros. */
const FUNCTIONS = {
  cuGetErrorName: ["int", "buffer"],
  cuGetErrorString: ["int", "buffer"],
  cuDriverGetVersion: ["buffer"],
  cuInit: ["uint"],
  cuDeviceGetCount: ["buffer"],
  cuDeviceGet: ["buffer", "int"],
  cuDeviceGetName: ["buffer", "int", "int"],
  cuDeviceGetAttribute: ["buffer", "int", "int"],
  cuDeviceTotalMem_v2: ["buffer", "int"],
  cuDevicePrimaryCtxRetain: ["buffer", "int"],
  cuCtxSetCurrent: ["u64"],
  cuCtxSynchronize: [],

  cuMemAlloc_v2: ["buffer", "u64"],
  cuMemFree_v2: ["u64"],
  cuMemAllocHost_v2: ["buffer", "u64"],
  cuMemFreeHost: ["u64"],
  cuPointerGetAttribute: ["buffer", "int", "u64"],
  cuMemcpyHtoDAsync_v2: ["u64", "u64", "u64", "u64"],
  cuMemcpyDtoHAsync_v2: ["u64", "u64", "u64", "u64"],
  cuMemcpyDtoDAsync_v2: ["u64", "u64", "u64", "u64"],
  cuMemcpy2DAsync_v2: ["buffer", "u64"],
  cuMemsetD8Async: ["u64", "u8", "u64", "u64"],

  cuStreamCreate: ["buffer", "uint"],
  cuStreamDestroy_v2: ["u64"],
  cuStreamSynchronize: ["u64"],
  cuStreamWaitEvent: ["u64", "u64", "uint"],
  cuEventCreate: ["buffer", "uint"],
  cuEventRecord: ["u64", "u64"],
  cuEventQuery: ["u64"],
  cuEventSynchronize: ["u64"],
  cuEventElapsedTime: ["buffer", "u64", "u64"],
  cuEventElapsedTime_v2: ["buffer", "u64", "u64"],
  cuEventDestroy_v2: ["u64"],

  cuStreamBeginCapture_v2: ["u64", "int"],
  cuStreamEndCapture: ["u64", "buffer"],
  cuGraphInstantiateWithFlags: ["buffer", "u64", "u64"],
  cuGraphDestroy: ["u64"],
  cuGraphLaunch: ["u64", "u64"],
  cuGraphExecDestroy: ["u64"],

  cuModuleLoadDataEx: ["buffer", "buffer", "uint", "buffer", "buffer"],
  cuModuleUnload: ["u64"],
  cuModuleGetFunction: ["buffer", "u64", "text"],
  cuFuncGetAttribute: ["buffer", "int", "u64"],
  cuFuncSetAttribute: ["u64", "int", "int"],
  cuFuncGetParamInfo: ["u64", "u64", "buffer", "buffer"],
  cuOccupancyMaxActiveBlocksPerMultiprocessor: ["buffer", "u64", "int", "u64"],
  cuOccupancyMaxActiveClusters: ["buffer", "u64", "buffer"],
  cuLaunchKernel: ["u64", "uint", "uint", "uint", "uint", "uint", "uint", "uint", "u64", "u64", "u64"],
  cuLaunchKernelEx: ["u64", "u64", "u64", "u64"],
  cuTensorMapEncodeTiled: [
    "u64",
    "int",
    "uint",
    "u64",
    "buffer",
    "buffer",
    "buffer",
    "buffer",
    "int",
    "int",
    "int",
    "int",
  ],
} as const satisfies Record<string, readonly (keyof Values)[]>;

export type FunctionName = keyof typeof FUNCTIONS;
type ValuesOf<Types> = { -readonly [Position in keyof Types]: Values[Types[Position] & keyof Values] };
export type ArgumentsOf<Name extends FunctionName> = Extract<ValuesOf<(typeof FUNCTIONS)[Name]>, unknown[]>;
export type DriverFunction<Name extends FunctionName> = (...args: ArgumentsOf<Name>) => number;

export const SUCCESS = 0;

const UPDATE = "update the NVIDIA driver";
const FAULTED =
  'a kernel that was launched earlier has failed, and the driver refuses all further work in this process; run it on "sim:sm_80" to find the line';

/** Our code and advice for the driver's errors, by their names less `CUDA_ERROR_`. */
export const DRIVER_ERRORS: readonly (readonly [names: RegExp, code: string, hint?: string])[] = [
  [
    /^OUT_OF_MEMORY$/,
    "out-of-memory",
    "dispose() of the tensors that are no longer needed: the collector frees them only while the event loop runs",
  ],
  [/^NO_DEVICE$/, "no-device", "check that nvidia-smi lists a card, and that CUDA_VISIBLE_DEVICES does not hide it"],
  [/^STUB_LIBRARY$/, "no-driver", "this is the toolkit's link-time stub; take its folder off the library path"],
  [
    /^(SYSTEM_DRIVER_MISMATCH|COMPAT_NOT_SUPPORTED_ON_DEVICE)$/,
    "no-driver",
    "the library and the kernel module are of different versions; reboot, or install the driver again",
  ],
  [/^UNSUPPORTED_PTX_VERSION$/, "driver-too-old", UPDATE],
  [
    /^JIT_COMPILER_NOT_FOUND$/,
    "no-driver",
    "the driver's PTX compiler (libnvidia-ptxjitcompiler) is missing; install the driver again",
  ],
  [/^(INVALID_PTX|INVALID_IMAGE|NO_BINARY_FOR_GPU)$/, "invalid-module"],
  [/^NOT_FOUND$/, "unknown-entry"],
  [/^LAUNCH_OUT_OF_RESOURCES$/, "out-of-resources", "use fewer warps or smaller tiles"],
  [
    /^INVALID_CLUSTER_SIZE$/,
    "bad-cluster",
    "each size of the grid must be a multiple of the cluster's, and the cluster must fit on the device",
  ],
  [
    /^ASSERT$/,
    "launch-failed",
    "a kernel that was launched earlier has failed a check, which the driver has printed with the kernel's name; the driver refuses all further work in this process; for a check of tilec/dist, `tilec run --ranks N` finds the line",
  ],
  [
    /^COOPERATIVE_LAUNCH_TOO_LARGE$/,
    "grid-too-large",
    "all blocks of a kernel that waits for other ranks must run at once; launch fewer",
  ],
  [
    /^(ILLEGAL_(ADDRESS|INSTRUCTION)|MISALIGNED_ADDRESS|INVALID_(PC|ADDRESS_SPACE)|HARDWARE_STACK_ERROR|LAUNCH_(FAILED|TIMEOUT))$/,
    "launch-failed",
    FAULTED,
  ],
];

/** The release that brought `cuGraphInstantiateWithFlags`, as `cuDriverGetVersion` gives it. */
export const OLDEST_DRIVER = 11040;

/** The releases that brought the functions which tilec needs for some kernels only. */
export const NEWER_FUNCTIONS: Partial<Record<FunctionName, number>> = {
  cuLaunchKernelEx: 11080,
  cuTensorMapEncodeTiled: 12000,
};

/** `TILEC_LIBCUDA`, else the name that the driver installs. */
export const defaultLibraryPath = (): string =>
  process.env.TILEC_LIBCUDA || (process.platform === "win32" ? "nvcuda.dll" : "libcuda.so.1");

export class CudaLibrary {
  readonly version: number;
  private readonly library: ReturnType<ReturnType<typeof loadKoffi>["load"]>;
  private readonly functions = new Map<FunctionName, unknown>();

  /** Loads and initialises the driver. */
  constructor(path: string) {
    const koffi = loadKoffi();
    try {
      this.library = koffi.load(path);
    } catch (cause) {
      throw new TilecError("no-driver", `NVIDIA's driver was not found (${messageOf(cause)})`, {
        hint: "install the driver, or set TILEC_LIBCUDA to its library; no CUDA toolkit is needed",
        cause,
      });
    }
    const version = new Int32Array(1);
    this.call("cuDriverGetVersion", version);
    this.version = version[0];
    if (this.version < OLDEST_DRIVER) throw driverTooOld("tilec", OLDEST_DRIVER, this.version);
    this.call("cuInit", 0);
  }

  /** Undefined if this driver is older than the function. */
  find<Name extends FunctionName>(name: Name): DriverFunction<Name> | undefined {
    if (!this.functions.has(name)) {
      const types = FUNCTIONS[name].map((type) => TYPES[type]);
      try {
        this.functions.set(name, this.library.func(name, "int", types));
      } catch {
        this.functions.set(name, undefined);
      }
    }
    return this.functions.get(name) as DriverFunction<Name> | undefined;
  }

  require<Name extends FunctionName>(name: Name): DriverFunction<Name> {
    const found = this.find(name);
    if (found) return found;
    const needed = NEWER_FUNCTIONS[name] ?? 0;
    if (needed > this.version) throw driverTooOld(`this kernel's use of ${name}`, needed, this.version);
    throw new TilecError("driver-too-old", `the NVIDIA driver has no function ${name}`, { hint: UPDATE });
  }

  call<Name extends FunctionName>(name: Name, ...args: ArgumentsOf<Name>): void {
    const status = this.require(name)(...args);
    if (status !== SUCCESS) throw this.error(status, name);
  }

  /** `action` says what failed, and `log` is what the driver's compiler printed. */
  error(status: number, action: string, log = ""): TilecError {
    const name = this.describe("cuGetErrorName", status) ?? `CUDA error ${status}`;
    const meaning = this.describe("cuGetErrorString", status);
    const [, code = "driver-error", hint] =
      DRIVER_ERRORS.find(([names]) => names.test(name.replace("CUDA_ERROR_", ""))) ?? [];
    const message = `${action} failed: ${name}${meaning ? ` (${meaning})` : ""}`;
    return new TilecError(code, log ? `${message}\n${log}` : message, { hint });
  }

  private describe(name: "cuGetErrorName" | "cuGetErrorString", status: number): string | undefined {
    const pointer = new BigUint64Array(1);
    return this.find(name)?.(status, pointer) === SUCCESS ? loadKoffi().decode.string(pointer[0]) : undefined;
  }
}
