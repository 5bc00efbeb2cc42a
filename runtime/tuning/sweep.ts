/** Tries each configuration once on copies of the arguments, and picks one. */
import { TilecError } from "../../core/errors.js";
import { warn } from "../../core/warnings.js";
import { percentile, timeOnce } from "../benchmark.js";
import { lacksCompiler } from "../devices/cpu/interpreting.js";
import type { Device } from "../devices/device.js";
import type { LaunchSettings } from "../launch/configuration.js";
import type { Executable } from "../launch/executable.js";
import { blocksAlong, resolveGrid, withWholeClusters, type Grid } from "../launch/grid.js";
import type { Launcher } from "../launch/launcher.js";
import { modelCandidates, type Modelling } from "./modelled.js";
import { describeConfig, type FlatConfig } from "./space.js";
import { firstDifference, TrialArguments, type Output } from "./trial.js";

/**
 * What configurations were ranked by. Only hardware is timed. A PTX simulator asks the timing model or else counts, and
 * the interpreter keeps the given order.
 */
export type TuningMetric = "time" | "modelled-time" | "simulated-traffic" | "order";

/** How one configuration did in a sweep. */
export interface TuningTrial<Config = FlatConfig> {
  /** The constants and options that were tried. */
  readonly config: Config;
  /** `skipped` if it could not run, and `disagrees` if its result differs from the majority's. Only `ok` can win. */
  readonly status: "ok" | "skipped" | "disagrees";
  /** Why it was skipped, or where its result differs. */
  readonly reason?: string;
  /** The median by the device's clock, on hardware only. */
  readonly milliseconds?: number;
  /** Memory transactions and bank conflicts, on a simulator only. */
  readonly traffic?: number;
  /** What the timing model predicts for the card of a simulator's target. The result's `note` gives its error. */
  readonly modelledMilliseconds?: number;
}

export interface Candidate {
  readonly config: FlatConfig;
  readonly settings: LaunchSettings;
}

export interface SweepRequest {
  readonly name: string;
  readonly launcher: Launcher;
  readonly device: Device;
  readonly candidates: readonly Candidate[];
  readonly args: readonly unknown[];
  readonly grid: Grid;
  readonly tolerance?: number;
  readonly onDisagreement: "warn" | "throw" | "ignore";
}

export interface Sweep {
  /** Its position among the candidates, and the trials. */
  readonly best: number;
  readonly metric: TuningMetric;
  readonly note?: string;
  readonly trials: readonly TuningTrial[];
}

/** These say that a configuration does not suit the device or the kernel. Any other error is the caller's to see. */
const UNFIT =
  /^(shared-memory|tensor-memory|out-of-resources|(tile|kernel)-too-large|grid-too-large|bad-cluster|static-assert.*|unsupported-on-.*)$/;

export const isUnfit = (error: unknown): error is TilecError => error instanceof TilecError && UNFIT.test(error.code);

const NOT_TIMED = "The first that fits, and not timed, since cpu interprets kernels until `tilec setup` installs LLVM.";

const TIMING = { budgetMs: 25, fewestRuns: 3, mostRuns: 100 };

interface Run {
  readonly candidate: Candidate;
  readonly measures: Pick<TuningTrial, "milliseconds" | "traffic">;
  readonly outcome: Outcome;
}

/** One distinct result, and how many configurations gave it. */
interface Outcome {
  readonly outputs: readonly Output[];
  readonly first: Candidate;
  votes: number;
}

/** Every run starts from the caller's data, since a kernel's time may depend on what it wrote before. */
function medianTime(device: Device, trial: TrialArguments, run: () => void): number {
  const times: number[] = [];
  const deadline = performance.now() + TIMING.budgetMs;
  while (times.length < TIMING.fewestRuns || (times.length < TIMING.mostRuns && performance.now() < deadline)) {
    trial.restore();
    times.push(timeOnce(device, run));
  }
  return percentile(times, 0.5);
}

function showProgress(text: string): void {
  if (process.stderr.isTTY) process.stderr.write(`\r\x1b[K${text.slice(0, (process.stderr.columns || 80) - 1)}`);
}

class Sweeper {
  private readonly skipped = new Map<Candidate, TilecError>();
  private readonly outcomes: Outcome[] = [];

  constructor(private readonly request: SweepRequest) {}

  sweep(): Sweep {
    const { launcher, candidates, args, grid } = this.request;
    const compiled = this.each("compiling", candidates, ({ settings }) =>
      withWholeClusters(grid, launcher.select(args, settings, grid)),
    );
    if ([...compiled.values()].some(({ ranks }) => ranks)) throw this.usesRanks();
    const written = new Set([...compiled.values()].flatMap((executable) => executable.written));
    const trial = new TrialArguments(args, [...written]);
    try {
      const runs = this.each("trying", [...compiled.keys()], (candidate) =>
        this.run(candidate, launcher.select(trial.args, candidate.settings, grid), trial),
      );
      return this.decide(runs);
    } finally {
      trial.dispose();
    }
  }

  private each<T>(
    activity: string,
    candidates: readonly Candidate[],
    action: (candidate: Candidate) => T,
  ): Map<Candidate, T> {
    const results = new Map<Candidate, T>();
    for (const [position, candidate] of candidates.entries()) {
      this.announce(activity, candidates, position);
      try {
        results.set(candidate, action(candidate));
      } catch (error) {
        if (!isUnfit(error)) throw error;
        this.skipped.set(candidate, error);
      } finally {
        showProgress("");
      }
    }
    return results;
  }

  private announce(activity: string, candidates: readonly Candidate[], position: number): void {
    const step = `${activity} ${position + 1} of ${candidates.length}`;
    showProgress(`tuning ${this.request.name}: ${step}, ${describeConfig(candidates[position].config)}`);
  }

  private run(candidate: Candidate, executable: Executable, trial: TrialArguments): Run {
    const { device, grid, tolerance } = this.request;
    const sizes = resolveGrid(grid, executable);
    const run = (): void => {
      if (sizes) executable.run(trial.slots, sizes[0], blocksAlong(sizes, 1), blocksAlong(sizes, 2), undefined);
    };
    trial.restore();
    run();
    const outputs = trial.outputs(executable.layout);
    const measures =
      device.properties.isHardware && !lacksCompiler(device)
        ? { milliseconds: medianTime(device, trial, run) }
        : { traffic: executable.loaded?.lastCost?.() };
    let outcome = this.outcomes.find((known) => firstDifference(known.outputs, outputs, tolerance) === undefined);
    if (!outcome) this.outcomes.push((outcome = { outputs, first: candidate, votes: 0 }));
    outcome.votes++;
    return { candidate, measures, outcome };
  }

  private model(runs: readonly Run[]): Modelling {
    if (lacksCompiler(this.request.device)) return { note: NOT_TIMED };
    const candidates = runs.map(({ candidate }) => candidate);
    try {
      return modelCandidates(this.request, candidates, (position) => this.announce("modelling", candidates, position));
    } finally {
      showProgress("");
    }
  }

  /** The result that most configurations give is taken as right, and the earliest breaks a tie. */
  private decide(runs: ReadonlyMap<Candidate, Run>): Sweep {
    const { candidates, tolerance } = this.request;
    if (runs.size === 0) throw this.nothingFits();
    const majority = this.outcomes.reduce((best, outcome) => (outcome.votes > best.votes ? outcome : best));
    const agreeing = [...runs.values()].filter(({ outcome }) => outcome === majority);
    const { milliseconds: modelled, note } = this.model(agreeing);
    const trials = candidates.map((candidate): TuningTrial => {
      const { config } = candidate;
      const run = runs.get(candidate);
      if (!run) return { config, status: "skipped", reason: this.skipped.get(candidate)?.message.split("\n")[0] };
      const prediction = modelled && { modelledMilliseconds: modelled.get(candidate) };
      if (run.outcome === majority) return { config, status: "ok", ...run.measures, ...prediction };
      const reason = firstDifference(majority.outputs, run.outcome.outputs, tolerance);
      return { config, status: "disagrees", reason, ...run.measures };
    });
    this.reportDisagreements(trials, majority.first);

    const cost = ({ candidate, measures }: Run): number =>
      measures.milliseconds ?? modelled?.get(candidate) ?? measures.traffic ?? 0;
    const best = agreeing.reduce((least, run) => (cost(run) < cost(least) ? run : least));
    const { milliseconds, traffic } = best.measures;
    const counted = traffic === undefined ? "order" : "simulated-traffic";
    const metric = milliseconds !== undefined ? "time" : modelled ? "modelled-time" : counted;
    return { best: candidates.indexOf(best.candidate), metric, note, trials };
  }

  private reportDisagreements(trials: readonly TuningTrial[], reference: Candidate): void {
    const { name, onDisagreement } = this.request;
    const lines = trials
      .filter(({ status }) => status === "disagrees")
      .map(({ config, reason }) => `  ${describeConfig(config)}: ${reason}`);
    if (lines.length === 0 || onDisagreement === "ignore") return;
    const message = [`configurations of ${name} disagree with ${describeConfig(reference.config)}:`, ...lines].join(
      "\n",
    );
    const hint =
      "a race, or a grid that does not follow the tile size, is the usual cause; if rounding is, raise `tolerance`";
    if (onDisagreement === "throw") throw new TilecError("tuning-disagreement", message, { hint });
    warn("tuning-disagreement", message, { hint });
  }

  private usesRanks(): TilecError {
    const message = `${this.request.name} uses tilec/dist, so one rank cannot try its configurations by itself`;
    return new TilecError("not-tunable", message, {
      hint: "time each configuration with benchmark() on every rank, and launch the plain kernel with the best",
    });
  }

  private nothingFits(): TilecError {
    const { name, device } = this.request;
    const reasons = [...this.skipped].map(
      ([{ config }, { message }]) => `  ${describeConfig(config)}: ${message.split("\n")[0]}`,
    );
    const message = [`no configuration of ${name} fits ${device.name}:`, ...reasons].join("\n");
    return new TilecError("no-configuration-fits", message, { cause: [...this.skipped.values()][0] });
  }
}

export const sweep = (request: SweepRequest): Sweep => new Sweeper(request).sweep();
