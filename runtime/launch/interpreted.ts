import { describeSlots } from "../../compiler/argument-paths.js";
import type { RankUse } from "../../compiler/artifact.js";
import type { Constants, TracedProgram } from "../../compiler/frontend/index.js";
import { watchedWraps, type WrapKind } from "../../compiler/frontend/wraps.js";
import { interpret } from "../../compiler/interpreter/index.js";
import type { RankInvocation, TensorPlace } from "../../compiler/interpreter/ranks/link.js";
import { rankUseOf } from "../../compiler/ir/rank-use.js";
import type { Param, Value } from "../../compiler/ir/tile.js";
import { writtenSlots } from "../../compiler/ir/walk.js";
import type { Slot } from "../../compiler/signature.js";
import type { Scalar } from "../../core/dtypes.js";
import { internalError } from "../../core/errors.js";
import type { SimulatedRank } from "../../core/ranks/simulated.js";
import type { Device } from "../devices/device.js";
import { simulatedRanks } from "../devices/sim/rank.js";
import { checkRankLaunch } from "../ranks/launch.js";
import { hostCaller } from "../ranks/simulated/memory.js";
import { TensorView } from "../tensor/view.js";
import { scalarArgument } from "./arguments.js";
import type { Executable } from "./executable.js";
import { ArgumentLayout } from "./layout.js";
import { launches } from "./recording.js";

function scalarOf({ source, value }: Param, slots: readonly unknown[]): Scalar {
  if (source.kind === "scalar") return scalarArgument(slots[source.slot], value.dtype);
  if (source.kind === "address" || source.kind === "log") throw internalError("the interpreter asked for an address");
  const { sizes, steps } = slots[source.slot] as TensorView;
  return scalarArgument((source.kind === "size" ? sizes : steps)[source.axis], value.dtype);
}

function placeOf({ regions }: SimulatedRank, { storage, byteOffset }: TensorView): TensorPlace {
  const { address } = storage.live();
  return { address: address + byteOffset, region: regions.find((region) => region.address === address) };
}

function bytesOfTensor(tensor: TensorView, rank: SimulatedRank | undefined): Uint8Array {
  const { storage, byteOffset, start, end } = tensor;
  const region = rank && placeOf(rank, tensor).region;
  const host = region ? rank.bytesOf(region, rank.rank) : storage.live().host;
  if (!host) throw internalError(`${storage.device.name} has the target "ref", but its memory is not the host's`);
  return host.subarray(byteOffset, byteOffset + end - start);
}

/** A traced kernel on a device whose target is `ref`, or on a `cpu` that has no compiler. */
export class InterpretedExecutable implements Executable {
  readonly layout: ArgumentLayout;
  readonly written: readonly Slot[];
  readonly logs = false;
  private readonly watchedWraps: ReadonlyMap<Value, WrapKind>;
  readonly ranks: RankUse | undefined;

  constructor(
    readonly device: Device,
    private readonly program: TracedProgram,
    readonly constants: () => Constants,
  ) {
    this.layout = new ArgumentLayout(program.signature);
    this.written = writtenSlots(program.body);
    this.ranks = rankUseOf(program);
    this.watchedWraps = watchedWraps(program.body, program.wraps);
  }

  run(slots: readonly unknown[], x: number, y: number, z: number): void {
    this.device.synchronize();
    if (this.device.properties.isHardware) launches.interpreted++;
    const rank = simulatedRanks.get(this.device);
    const tensors = slots.map((value) => (value instanceof TensorView ? bytesOfTensor(value, rank) : undefined));
    if (this.ranks) {
      const memories = slots.map((value) => (value instanceof TensorView ? value.storage.live() : undefined));
      const slotNames = describeSlots(this.program.signature);
      checkRankLaunch(this.device, this.ranks, { memories, slotNames }, () => this.program);
    }
    const scalar = (param: Param): Scalar => scalarOf(param, slots);
    const onRank = rank && this.invocationOn(rank, slots);
    interpret(this.program, { grid: [x, y, z], tensors, scalar, watchedWraps: this.watchedWraps, onRank });
  }

  /** It is undefined for a launch that the other ranks can neither see nor affect. */
  private invocationOn(rank: SimulatedRank, slots: readonly unknown[]): RankInvocation | undefined {
    const places = slots.map((value) => (value instanceof TensorView ? placeOf(rank, value) : undefined));
    const concernsOthers = this.ranks !== undefined || places.some((place) => place?.region);
    return concernsOthers ? { rank, places, launchSite: hostCaller().site } : undefined;
  }

  start(slots: readonly unknown[], x: number, y: number, z: number): undefined {
    this.run(slots, x, y, z);
  }
}
