/** What the PTX simulator needs to run a kernel on a device that is a simulated rank. */
import type { CompiledKernel } from "../../../compiler/artifact.js";
import type { SourceLocation } from "../../../core/errors.js";
import { isOwnFile } from "../../../core/package.js";
import type { Site } from "../../../core/ranks/simulated.js";
import { callerLocation } from "../../../core/warnings.js";
import type { LaunchOptions, RankOptions } from "../../../simulator/ptx/index.js";
import type { FailureOf } from "../../ranks/engine.js";
import type { Device } from "../device.js";
import { simulatedRanks } from "./rank.js";

/** A failed check is an assertion whose line is the check's index, and whose function is its code. */
export function explainingChecks({ ranks }: CompiledKernel, failureOf: FailureOf): LaunchOptions["explainAssertion"] {
  return ({ line, functionName, facts }) =>
    ranks?.checks[line]?.code === functionName ? failureOf(line, facts) : undefined;
}

/** The launches of one kernel. */
export class RankLaunches {
  /** By the host's call, and then by the place in the kernel. */
  private readonly sites = new Map<SourceLocation | undefined, Map<string, Site>>();

  constructor(
    private readonly device: Device,
    private readonly isCooperative: boolean,
  ) {}

  /** Undefined while the device is no rank. A place that is not in the user's source stands for the host's call. */
  next(): RankOptions | undefined {
    const rank = simulatedRanks.get(this.device);
    if (rank === undefined) return undefined;
    const host = callerLocation();
    const known = this.sites.get(host) ?? new Map<string, Site>();
    this.sites.set(host, known);
    const siteOf: RankOptions["siteOf"] = (key, find) => {
      if (!known.has(key)) known.set(key, () => usersLocation(find(), host));
      return known.get(key) as Site;
    };
    return { rank, isCooperative: this.isCooperative, siteOf };
  }
}

const usersLocation = (inKernel: SourceLocation | undefined, host: SourceLocation | undefined): ReturnType<Site> =>
  inKernel !== undefined && !isOwnFile(inKernel.file) ? inKernel : (host ?? inKernel);
