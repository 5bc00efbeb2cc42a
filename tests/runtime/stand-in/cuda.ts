/** The stand-in libcuda, with the PTX simulator as its cards. */
import { join } from "node:path";
import { loadKoffi } from "../../../core/ffi.js";
import { packageRoot } from "../../../core/package.js";
import { cudaProvider } from "../../../runtime/devices/cuda/index.js";
import { encodeTensorMap, GlobalMemory, loadPtx, type PtxModule } from "../../../simulator/ptx/index.js";
import { hasHeader, hasTools } from "../../support/tools.js";
import { buildStandIn, bytesAt, StandIn } from "./machine.js";

export const STATUS = {
  invalidValue: 1,
  outOfMemory: 2,
  invalidPtx: 218,
  unsupportedPtxVersion: 222,
  notFound: 500,
  illegalAddress: 700,
  launchOutOfResources: 701,
  systemDriverMismatch: 803,
};

export const hasCudaStandIn = () => hasTools("clang") && hasHeader("cuda.h");

export interface CardOptions {
  version?: number;
  devices?: number;
  capability?: number;
  /** What the simulator runs, where it does not know the capability. */
  architecture?: string;
  memoryBytes?: number;
}

export class CudaStandIn extends StandIn {
  readonly provider = cudaProvider(() => this.path);
  /** What the simulator said of the last kernel that faulted. */
  fault: unknown;

  constructor({
    version = 13000,
    devices = 1,
    capability = 80,
    architecture = `sm_${capability}`,
    memoryBytes = 2 ** 28,
  }: CardOptions = {}) {
    super(buildStandIn(join(packageRoot(), "tests/runtime/stand-in/libcuda.c"), "cuda.h"));
    const configure = this.library.func("void standInConfigure(int, int, int, size_t, void *)");
    configure(version, devices, capability, memoryBytes, this.tensorMapEncoder());

    const memory = new GlobalMemory();
    const modules: { device: number; module: PtxModule }[] = [];
    const kernels: { device: number; module: PtxModule; name: string }[] = [];
    this.attach({
      load: (device, image) =>
        modules.push({ device, module: loadPtx(loadKoffi().decode.string(image), architecture, memory) }) - 1,
      find(id, name) {
        const { parameters } = modules[id].module.entry(name);
        return { id: kernels.push({ ...modules[id], name }) - 1, parameters };
      },
      run: (id, launch, parameters) => {
        const { device, module, name } = kernels[id];
        const mapped = this.allocations(device).map(({ address, bytes }) => memory.map(bytes, { address }));
        try {
          // The clock is made up, but repeatable: a microsecond for each access.
          return module.launch(name, launch, parameters).globalRequests / 1000;
        } finally {
          for (const allocation of mapped) memory.free(allocation);
        }
      },
      statusOf: (error, during) => {
        this.fault = error;
        return { load: STATUS.invalidPtx, find: STATUS.notFound, run: STATUS.illegalAddress }[during];
      },
    });
  }

  open(name = "cuda:0") {
    return this.provider.open(name)!;
  }

  private tensorMapEncoder() {
    const longs = (pointer: bigint, count: number) =>
      Array.from(new BigUint64Array(bytesAt(pointer, 8 * count).buffer), Number);
    const ints = (pointer: bigint, count: number) => [...new Uint32Array(bytesAt(pointer, 4 * count).buffer)];
    const types = [
      "void *",
      "int",
      "int",
      "uint64_t",
      "void *",
      "void *",
      "void *",
      "void *",
      "int",
      "int",
      "int",
      "int",
    ];
    return this.callback(
      types,
      (map, dataType, rank, address, sizes, strides, box, steps, interleave, swizzle, l2Promotion, oobFill) => {
        try {
          const layout = {
            globalDim: longs(sizes, rank),
            globalStrides: longs(strides, rank - 1),
            boxDim: ints(box, rank),
            elementStrides: ints(steps, rank),
          };
          bytesAt(map, 128).set(
            encodeTensorMap({
              dataType,
              globalAddress: BigInt(address),
              ...layout,
              interleave,
              swizzle,
              l2Promotion,
              oobFill,
            }),
          );
          return 0;
        } catch (error) {
          this.fault = error;
          return STATUS.invalidValue;
        }
      },
    );
  }
}
