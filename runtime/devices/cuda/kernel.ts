/** Launching one function of a module. */
import { TilecError } from "../../../core/errors.js";
import { loadKoffi } from "../../../core/ffi.js";
import type { BlockShape, KernelResources, ParameterBlock } from "../device.js";
import type { DriverKernel, Handle } from "../gpu/driver.js";
import { intFrom, type Context } from "./context.js";
import { SUCCESS } from "./library.js";
import type { Card } from "./properties.js";

/** `CUfunction_attribute`. */
const ATTRIBUTES = {
  maxThreads: 0,
  staticSharedBytes: 1,
  localBytes: 3,
  registers: 4,
  maxDynamicSharedBytes: 8,
  allowsLargeClusters: 14,
} as const;

/** What a block gets without asking, and the largest cluster that every card with clusters has. */
const DEFAULT_SHARED_BYTES = 48 * 1024;
const PORTABLE_CLUSTER = 8;
/** Clusters and dependent launches came with Hopper. */
const HOPPER = 90;

/** `CUlaunchAttributeID`, and the layouts of `CUlaunchConfig` and `CUlaunchAttribute` in bytes. */
const COOPERATIVE = 2;
const CLUSTER_DIMENSION = 4;
const PROGRAMMATIC_STREAM_SERIALIZATION = 6;
const CONFIG = { grid: 0, block: 12, sharedBytes: 24, stream: 32, attributes: 40, attributeCount: 48, size: 56 };
const ATTRIBUTE = { id: 0, value: 8, size: 72 };

interface LaunchAttribute {
  readonly id: number;
  readonly words: readonly number[];
}

const product = (sizes: readonly number[]): number => sizes.reduce((a, b) => a * b, 1);

/** A `CUlaunchConfig` with its attributes after it. The grid and the stream are left for each launch. */
function buildConfig({ threads, sharedBytes }: BlockShape, attributes: readonly LaunchAttribute[]): DataView {
  const config = new DataView(new ArrayBuffer(CONFIG.size + attributes.length * ATTRIBUTE.size));
  const setWords = (offset: number, words: readonly number[]): void =>
    words.forEach((word, i) => config.setUint32(offset + 4 * i, word, true));
  setWords(CONFIG.block, threads);
  setWords(CONFIG.sharedBytes, [sharedBytes]);
  config.setBigUint64(CONFIG.attributes, loadKoffi().address(config.buffer) + BigInt(CONFIG.size), true);
  setWords(CONFIG.attributeCount, [attributes.length]);
  attributes.forEach(({ id, words }, i) => {
    setWords(CONFIG.size + i * ATTRIBUTE.size + ATTRIBUTE.id, [id]);
    setWords(CONFIG.size + i * ATTRIBUTE.size + ATTRIBUTE.value, words);
  });
  return config;
}

export class CudaKernel implements DriverKernel {
  /** `kernelParams`: the address of each parameter in the block. */
  private readonly pointers: BigUint64Array;
  private readonly submit: (x: number, y: number, z: number, stream: Handle) => number;
  private readonly mostBlocks: number;

  constructor(
    private readonly context: Context,
    private readonly card: Card,
    private readonly entry: string,
    private readonly handle: Handle,
    private readonly shape: BlockShape,
    private readonly parameters: ParameterBlock,
    private readonly isCooperative: boolean,
  ) {
    this.checkParameters();
    this.reserveResources();
    const { offsets, bytes } = parameters;
    this.pointers = new BigUint64Array(new ArrayBuffer(8 * offsets.length));
    this.pointers.set(offsets.map((offset) => loadKoffi().address(bytes) + BigInt(offset)));
    const attributes = this.launchAttributes();
    const pointers = offsets.length === 0 ? 0n : loadKoffi().address(this.pointers);
    this.submit = attributes.length === 0 ? this.plainLaunch(pointers) : this.extendedLaunch(pointers, attributes);
    this.mostBlocks = isCooperative ? this.residentBlocks() : Infinity;
  }

  launch(x: number, y: number, z: number, stream: Handle): void {
    if (x * y * z > this.mostBlocks) throw this.tooManyBlocks(x * y * z);
    this.context.enter();
    const status = this.submit(x, y, z, stream);
    if (status !== SUCCESS) throw this.context.library.error(status, `launching ${this.entry}`);
  }

  resources(): KernelResources {
    const { threads, sharedBytes, cluster } = this.shape;
    return {
      registers: this.attribute("registers"),
      localBytes: this.attribute("localBytes"),
      sharedBytes: sharedBytes + this.attribute("staticSharedBytes"),
      blocksPerProcessor: intFrom((blocks) =>
        this.context.call(
          "cuOccupancyMaxActiveBlocksPerMultiprocessor",
          blocks,
          this.handle,
          product(threads),
          sharedBytes,
        ),
      ),
      ...(cluster && this.card.capability >= HOPPER && { activeClusters: this.activeClusters(cluster) }),
    };
  }

  /** How many blocks the whole device can run at once. */
  private residentBlocks(): number {
    const { activeClusters, blocksPerProcessor = 0 } = this.resources();
    if (activeClusters === undefined) return blocksPerProcessor * this.card.properties.processors;
    return activeClusters * product(this.shape.cluster ?? []);
  }

  private tooManyBlocks(blocks: number): TilecError {
    const limit = `the ${this.card.properties.model} can run ${this.mostBlocks} of them at once`;
    const message = `${this.entry} waits for other ranks, so its ${blocks} blocks must all run together, but ${limit}`;
    return new TilecError("grid-too-large", message, {
      hint: "launch no more than maxActiveClusters(kernel, args) gives, and let each block loop over its share of the work",
    });
  }

  /** A cluster must fit in one group of multiprocessors, so this is not simply the blocks over the cluster's size. */
  private activeClusters(cluster: readonly number[]): number {
    const config = buildConfig(this.shape, [{ id: CLUSTER_DIMENSION, words: cluster }]);
    cluster.forEach((blocks, axis) => config.setUint32(CONFIG.grid + 4 * axis, blocks, true));
    return intFrom((count) =>
      this.context.call("cuOccupancyMaxActiveClusters", count, this.handle, new Uint8Array(config.buffer)),
    );
  }

  private plainLaunch(pointers: bigint): CudaKernel["submit"] {
    const launch = this.context.library.require("cuLaunchKernel");
    const { handle } = this;
    const { threads, sharedBytes } = this.shape;
    return (x, y, z, stream) =>
      launch(handle, x, y, z, threads[0], threads[1], threads[2], sharedBytes, stream, pointers, 0);
  }

  private extendedLaunch(pointers: bigint, attributes: readonly LaunchAttribute[]): CudaKernel["submit"] {
    const launch = this.context.library.require("cuLaunchKernelEx");
    const config = buildConfig(this.shape, attributes);
    const address = loadKoffi().address(config.buffer);
    return (x, y, z, stream) => {
      config.setUint32(CONFIG.grid, x, true);
      config.setUint32(CONFIG.grid + 4, y, true);
      config.setUint32(CONFIG.grid + 8, z, true);
      config.setBigUint64(CONFIG.stream, stream, true);
      return launch(address, this.handle, pointers, 0);
    };
  }

  private launchAttributes(): LaunchAttribute[] {
    const { cluster, dependentLaunch } = this.shape;
    const cooperative = this.isCooperative ? [{ id: COOPERATIVE, words: [1] }] : [];
    if (this.card.capability >= HOPPER) {
      if (cluster && product(cluster) > PORTABLE_CLUSTER) this.setAttribute("allowsLargeClusters", 1);
      // The driver does not say whether all blocks are sure of a place while the kernel before them still runs.
      const startsEarly = dependentLaunch && !this.isCooperative;
      return [
        ...cooperative,
        ...(cluster ? [{ id: CLUSTER_DIMENSION, words: cluster }] : []),
        ...(startsEarly ? [{ id: PROGRAMMATIC_STREAM_SERIALIZATION, words: [1] }] : []),
      ];
    }
    // Before Hopper a dependent launch simply waits for the kernel before it, which is always correct.
    if (!cluster || product(cluster) === 1) return cooperative;
    throw new TilecError("unsupported-on-device", `the ${this.card.properties.model} has no clusters`, {
      hint: "they need compute capability 9.0 or later",
    });
  }

  private reserveResources(): void {
    const { model, maxSharedBytes } = this.card.properties;
    const threads = product(this.shape.threads);
    const maxThreads = this.attribute("maxThreads");
    const sharedBytes = this.shape.sharedBytes + this.attribute("staticSharedBytes");
    if (threads > maxThreads) {
      const message = `${this.entry} has ${threads} threads in a block, and the ${model} can give it ${maxThreads}`;
      throw new TilecError("out-of-resources", message, { hint: "use fewer warps or smaller tiles" });
    }
    if (sharedBytes > maxSharedBytes) {
      const message = `${this.entry} needs ${sharedBytes} bytes of shared memory, and the ${model} has ${maxSharedBytes}`;
      throw new TilecError("out-of-resources", message, { hint: "use fewer stages or smaller tiles" });
    }
    // The limit is the function's, which a module's user may launch with several sizes, so it only ever grows.
    if (sharedBytes > DEFAULT_SHARED_BYTES && this.shape.sharedBytes > this.attribute("maxDynamicSharedBytes")) {
      this.setAttribute("maxDynamicSharedBytes", this.shape.sharedBytes);
    }
  }

  /** The driver reads as many bytes as the function declares, whatever it was given. CUDA 12.4 can say how many. */
  private checkParameters(): void {
    const { context, entry } = this;
    if (!context.library.find("cuFuncGetParamInfo")) return;
    const declared: number[] = [];
    const offset = new BigUint64Array(1);
    const size = new BigUint64Array(1);
    while (context.statusOf("cuFuncGetParamInfo", this.handle, declared.length, offset, size) === SUCCESS) {
      declared.push(Number(size[0]));
    }
    const given = this.parameters.sizes;
    if (declared.join() === given.join()) return;
    const message = `${entry} takes arguments of (${declared.join(", ")}) bytes, but got (${given.join(", ")})`;
    throw new TilecError("bad-argument", message);
  }

  private attribute(name: keyof typeof ATTRIBUTES): number {
    return intFrom((value) => this.context.call("cuFuncGetAttribute", value, ATTRIBUTES[name], this.handle));
  }

  private setAttribute(name: keyof typeof ATTRIBUTES, value: number): void {
    this.context.call("cuFuncSetAttribute", this.handle, ATTRIBUTES[name], value);
  }
}
