import { describeSlots } from "../../compiler/argument-paths.js";
import type { CompiledKernel, RankUse } from "../../compiler/artifact.js";
import type { Constants } from "../../compiler/frontend/index.js";
import type { Signature, Slot } from "../../compiler/signature.js";
import { loadOnBorrowedMemory } from "../devices/cpu/borrowed-memory.js";
import type { Device, Dispatch, LoadedKernel, Memory, ParameterBlock, Stream } from "../devices/device.js";
import { getDevice } from "../devices/registry.js";
import { RankKernel, type Source } from "../ranks/launch.js";
import { TensorView } from "../tensor/view.js";
import type { Executable, Outcome } from "./executable.js";
import { ArgumentLayout } from "./layout.js";
import { firstFailure, loggedOutcome, openLog, reportLog } from "./log.js";
import { ParameterWriter } from "./parameters.js";
import { TensorMapCache } from "./tensor-maps.js";

class ReusedDispatch implements Dispatch {
  x = 1;
  y = 1;
  z = 1;
  stream: Stream | undefined = undefined;
  memories: (Memory | undefined)[] = [];
  slotNames: readonly string[] | undefined = undefined;
}

function load(device: Device, kernel: CompiledKernel, block: ParameterBlock): LoadedKernel {
  const borrowsCpu = kernel.target === "cpu" && device.target === "ref";
  return borrowsCpu ? loadOnBorrowedMemory(getDevice("cpu"), kernel, block) : device.load(kernel, block);
}

/** Compiled code, loaded on a device. */
export class NativeExecutable implements Executable {
  readonly layout: ArgumentLayout;
  readonly written: readonly Slot[];
  readonly logs: boolean;
  readonly cluster?: readonly number[];
  readonly ranks?: RankUse;
  readonly loaded: LoadedKernel;
  private readonly writer: ParameterWriter;
  private readonly tensorMaps: readonly { readonly cache: TensorMapCache; readonly offset: number }[];
  private readonly dispatch = new ReusedDispatch();

  constructor(
    readonly device: Device,
    private readonly kernel: CompiledKernel,
    signature: Signature,
    readonly constants: () => Constants,
    source?: Source,
  ) {
    this.layout = new ArgumentLayout(signature);
    this.dispatch.slotNames = describeSlots(signature);
    this.written = kernel.written;
    this.cluster = kernel.cluster;
    this.ranks = kernel.ranks;
    this.logs = kernel.logSites.length > 0;
    this.writer = new ParameterWriter(kernel.parameters);
    const { offsets } = this.writer.block;
    this.tensorMaps = kernel.parameters.flatMap((parameter, position) =>
      parameter.kind === "tensorMap" ? { cache: new TensorMapCache(device, parameter), offset: offsets[position] } : [],
    );
    const { block } = this.writer;
    this.loaded = kernel.ranks
      ? new RankKernel(device, kernel, kernel.ranks, block, source)
      : load(device, kernel, block);
  }

  run(slots: readonly unknown[], x: number, y: number, z: number, stream: Stream | undefined): void {
    const log = this.logs ? openLog(this.device, stream) : undefined;
    try {
      this.loaded.launch(this.prepare(slots, x, y, z, stream, log));
      if (log) reportLog(log, this.kernel.logSites);
    } catch (error) {
      throw log ? firstFailure(error, log, this.kernel.logSites) : error;
    } finally {
      this.forgetMemories();
      log?.free();
    }
  }

  start(
    slots: readonly unknown[],
    x: number,
    y: number,
    z: number,
    stream: Stream | undefined,
  ): Promise<Outcome> | undefined {
    const { device, loaded, kernel } = this;
    const log = this.logs ? openLog(device, stream) : undefined;
    try {
      const dispatch = this.prepare(slots, x, y, z, stream, log);
      const running = loaded.launchAsync?.(dispatch);
      if (!running) loaded.launch(dispatch);
      if (log)
        return loggedOutcome(running ?? (stream ?? device.defaultStream).finished(), device, log, kernel.logSites);
      return running?.then(
        () => ({ lines: [] }),
        (failure: unknown) => ({ lines: [], failure }),
      );
    } catch (error) {
      try {
        throw log ? firstFailure(error, log, kernel.logSites) : error;
      } finally {
        log?.free();
      }
    } finally {
      this.forgetMemories();
    }
  }

  private prepare(
    slots: readonly unknown[],
    x: number,
    y: number,
    z: number,
    stream: Stream | undefined,
    log: Memory | undefined,
  ): Dispatch {
    const { dispatch } = this;
    const { memories } = dispatch;
    for (let slot = 0; slot < slots.length; slot++) {
      const value = slots[slot];
      memories[slot] = value instanceof TensorView ? value.storage.live() : undefined;
    }
    if (log) memories[slots.length] = log;
    this.writer.write(slots, log ? log.address : 0);
    if (this.tensorMaps.length > 0) this.writeTensorMaps(slots, stream);
    dispatch.x = x;
    dispatch.y = y;
    dispatch.z = z;
    dispatch.stream = stream;
    return dispatch;
  }

  private writeTensorMaps(slots: readonly unknown[], stream: Stream | undefined): void {
    let next = slots.length + Number(this.logs);
    for (const { cache, offset } of this.tensorMaps) {
      const tensor = slots[cache.parameter.slot] as TensorView;
      this.writer.block.bytes.set(cache.encode(tensor), offset);
      if (tensor.start !== tensor.end) continue;
      const placeholder = (this.dispatch.memories[next++] = cache.placeholder());
      placeholder.clear(stream);
    }
  }

  /** Or the last launch's buffers could never be collected. */
  private forgetMemories(): void {
    const { memories } = this.dispatch;
    for (let i = 0; i < memories.length; i++) memories[i] = undefined;
  }
}
