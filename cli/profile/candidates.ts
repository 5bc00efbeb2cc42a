/** Models a call with each candidate of each of its choices of a tiling. */
import { TilecError } from "../../core/errors.js";
import { RecordingDevice } from "../../runtime/devices/sim/recording-device.js";
import { isUnfit } from "../../runtime/tuning/sweep.js";
import type { Tiling } from "../../stdlib/registry/context.js";
import { observe, offersOf, placeOf, withTiling, type Offer } from "../../stdlib/registry/offers.js";
import { recordLaunches, type RecordedLaunch } from "./modelling.js";
import { argumentsOf, completed, operatorOf, type Parameters, type Workload } from "./workload.js";

const devices = new Map<string, RecordingDevice>();

/** One for each target, since a kernel keeps its code for each device that it has seen. */
export function modelledCard(target: string): RecordingDevice {
  const device = devices.get(target) ?? new RecordingDevice(target);
  devices.set(target, device);
  return device;
}

export const isNotModelled = (error: unknown): error is TilecError =>
  error instanceof TilecError && error.code === "not-modelled";

export interface Candidate {
  readonly tiling: Tiling;
  readonly launches: readonly RecordedLaunch[];
}

/** A workload's call on a modelled card. */
export class ModelledCall {
  readonly device: RecordingDevice;
  readonly parameters: Parameters;

  constructor(
    readonly workload: Workload,
    given: Parameters,
    target: string,
  ) {
    this.device = modelledCard(target);
    this.parameters = completed(workload, given, this.device);
  }

  /** Gives the arguments and the result. The arguments are new each time, since a call may write to them. */
  readonly run = (): unknown[] => {
    const args = argumentsOf(this.workload, this.parameters, this.device);
    return [args, operatorOf(this.workload)(...args)];
  };

  /** The same, with no kernel compiled. */
  readonly rehearse = (): unknown[] => observe({ launch: () => undefined }, this.run);

  launches(): RecordedLaunch[] {
    return recordLaunches(this.device, this.run);
  }

  offers(): Offer[] {
    return offersOf(this.rehearse);
  }

  /** Those that fit the card. `offer` is one of `offers`. */
  candidates(offer: Offer, offers: readonly Offer[]): Candidate[] {
    const place = placeOf(offer, offers);
    return offer.space.flatMap((tiling) => {
      try {
        return { tiling, launches: withTiling(place, tiling, () => this.launches()) };
      } catch (error) {
        if (isUnfit(error)) return [];
        throw error;
      }
    });
  }
}
