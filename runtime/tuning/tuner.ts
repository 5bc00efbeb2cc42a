/** Finds the configuration for a launch: in memory, in a tuning file, in the cache, or by a sweep. */
import { isDeepStrictEqual } from "node:util";
import { defaultConstants } from "../../compiler/frontend/index.js";
import { definitionOf } from "../../compiler/language/kernel.js";
import { TilecError } from "../../core/errors.js";
import { sourceOf } from "../cache/kernels.js";
import { digest, findEntry, writeEntry, type EntryLabel } from "../cache/store.js";
import { encodeConstants } from "../cache/values.js";
import type { Device } from "../devices/device.js";
import { ConfigurationTable, type LaunchSettings } from "../launch/configuration.js";
import type { Executable } from "../launch/executable.js";
import { resolveGrid, type Grid } from "../launch/grid.js";
import { launcherOf, type Launcher } from "../launch/launcher.js";
import { deviceOfLaunch } from "../launch/placement.js";
import { launches } from "../launch/recording.js";
import { findImported, noteUsed, subjectText, type TuningRecord, type TuningSubject } from "./file.js";
import { memoizedDefaultKey } from "./key.js";
import { configText, toSettings, type FlatConfig } from "./space.js";
import { isUnfit, sweep, type Candidate, type SweepRequest, type TuningMetric, type TuningTrial } from "./sweep.js";

export interface TunerOptions {
  readonly prune?: (config: FlatConfig, args: readonly unknown[], device: Device) => boolean;
  readonly key?: (args: readonly unknown[]) => unknown;
  readonly tolerance?: number;
  readonly onDisagreement?: SweepRequest["onDisagreement"];
}

export interface TuningResult<Config = FlatConfig> {
  readonly device: string;
  readonly key: string;
  readonly config: Config;
  readonly source: "sweep" | "cache" | "file";
  readonly metric: TuningMetric;
  /** Empty unless this process made the sweep. */
  readonly trials: readonly TuningTrial<Config>[];
}

/** What is known for one set of constants and options that a launch fixes itself. */
interface Choices {
  readonly fixed: FlatConfig;
  readonly byDevice: Map<Device, Map<string, LaunchSettings>>;
}

interface Problem {
  readonly fixed: FlatConfig;
  readonly device: Device;
  readonly args: readonly unknown[];
  readonly grid: Grid;
  readonly key: string;
}

type CacheEntry = EntryLabel & { readonly record: TuningRecord };

const keyText = (key: unknown): string =>
  typeof key === "string" ? key : JSON.stringify(encodeConstants({ key }).key);

export class Tuner implements Launcher {
  readonly results: TuningResult[] = [];
  private readonly launcher: Launcher;
  private readonly keyOf: (args: readonly unknown[]) => string;
  private readonly choices = new ConfigurationTable<Choices>(({ constants, options }) => ({
    fixed: { ...options, ...constants },
    byDevice: new Map(),
  }));

  constructor(
    private readonly kernel: object,
    private readonly name: string,
    private readonly configs: readonly FlatConfig[],
    private readonly options: TunerOptions,
  ) {
    const { key } = options;
    this.launcher = launcherOf(kernel);
    this.keyOf = key ? (args) => keyText(key(args)) : memoizedDefaultKey();
  }

  select(args: readonly unknown[], settings: LaunchSettings | undefined, grid: Grid): Executable {
    const { fixed, byDevice } = this.choices.get(settings);
    const device = deviceOfLaunch(args, settings);
    const key = this.keyOf(args);
    const chosen = byDevice.get(device)?.get(key);
    try {
      if (chosen) return this.launcher.select(args, chosen, grid);
    } catch (error) {
      // Arguments with one key can differ in what their code needs, such as the shared memory for aligned loads.
      if (!isUnfit(error)) throw error;
    }
    const { best, isFinal } = this.choose({ fixed, device, args, grid, key });
    if (isFinal)
      byDevice.set(device, (byDevice.get(device) ?? new Map<string, LaunchSettings>()).set(key, best.settings));
    return this.launcher.select(args, best.settings, grid);
  }

  private choose(problem: Problem): { best: Candidate; isFinal: boolean } {
    const { fixed, device, args, grid, key } = problem;
    const subject: TuningSubject = {
      kernel: this.name,
      space: digest(this.configs.map(configText).join()),
      device: device.properties.model,
      key: Object.keys(fixed).length === 0 ? key : `${key} ${configText(fixed)}`,
    };
    const cacheKey = digest(subjectText(subject) + sourceOf(definitionOf(this.kernel)));
    const candidates = this.candidates(problem);
    const accept = (
      best: Candidate,
      record: TuningRecord,
      source: TuningResult["source"],
      trials: readonly TuningTrial[],
    ): { best: Candidate; isFinal: boolean } => {
      this.results.push({ device: device.name, key, config: best.config, source, metric: record.metric, trials });
      noteUsed(record);
      return { best, isFinal: true };
    };

    // `tilec tune` measures afresh.
    for (const source of process.env.TILEC_RETUNE === "1" ? [] : (["file", "cache"] as const)) {
      const record =
        source === "file" ? findImported(subject) : findEntry<CacheEntry>("tuning", cacheKey, () => true)?.record;
      const stored =
        record && candidates.filter(({ config }) => isDeepStrictEqual(encodeConstants(config), record.config));
      if (record && stored?.length === 1 && this.fits(stored[0], problem)) return accept(stored[0], record, source, []);
    }

    const kept = this.prune(candidates, problem);
    // A launch with no block measures nothing, and must not settle the matter for later ones.
    const idle = kept.find((candidate) => this.fits(candidate, problem));
    if (idle && !resolveGrid(grid, this.launcher.select(args, idle.settings, grid)))
      return { best: idle, isFinal: false };

    const { tolerance, onDisagreement = "warn" } = this.options;
    const request = {
      name: this.name,
      launcher: this.launcher,
      device,
      candidates: kept,
      args,
      grid,
      tolerance,
      onDisagreement,
    };
    const { best, metric, trials } = outsideCapture(() => sweep(request));
    const { milliseconds } = trials[kept.indexOf(best)];
    const record = { ...subject, config: encodeConstants(best.config), metric, milliseconds };
    // A disagreement is not kept, so that it is reported on every run until it is mended.
    if (onDisagreement === "ignore" || trials.every(({ status }) => status !== "disagrees")) {
      const entry: CacheEntry = { kernel: this.name, target: subject.device, record };
      writeEntry("tuning", cacheKey, cacheKey, entry);
    }
    return accept(best, record, "sweep", trials);
  }

  /** What a launch fixes overrides the space, which may leave some configurations equal. */
  private candidates({ fixed, device }: Problem): Candidate[] {
    const distinct = new ConfigurationTable<{ candidate?: Candidate }>(() => ({}));
    return this.configs.flatMap((each) => {
      const config = { ...each, ...fixed };
      const settings = { ...toSettings(config), device };
      const cell = distinct.get(settings);
      return cell.candidate ? [] : (cell.candidate = { config, settings });
    });
  }

  private prune(candidates: readonly Candidate[], { args, device }: Problem): readonly Candidate[] {
    const { prune } = this.options;
    if (!prune) return candidates;
    const definition = definitionOf(this.kernel);
    const kept = candidates.filter(({ config, settings }) =>
      prune({ ...definition.options, ...defaultConstants(definition, settings.constants), ...config }, args, device),
    );
    if (kept.length > 0) return kept;
    throw new TilecError("no-configuration-fits", `prune kept no configuration of ${this.name}`, {
      hint: "it returns true for those to keep",
    });
  }

  private fits({ settings }: Candidate, { args, grid }: Problem): boolean {
    try {
      resolveGrid(grid, this.launcher.select(args, settings, grid));
      return true;
    } catch (error) {
      if (isUnfit(error)) return false;
      throw error;
    }
  }
}

/** Trials run at once, even while the launch that needs them is only being recorded. */
function outsideCapture<T>(action: () => T): T {
  const { recording } = launches;
  launches.recording = undefined;
  try {
    return action();
  } finally {
    launches.recording = recording;
  }
}
