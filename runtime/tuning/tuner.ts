/** Finds the configuration for a launch: in memory, in a tuning file, in the cache, or by a sweep. */
import { isDeepStrictEqual } from "node:util";
import { defaultConstants, isOptionOf, parameterNames } from "../../compiler/frontend/index.js";
import { definitionOf } from "../../compiler/api/kernel.js";
import { TilecError } from "../../core/errors.js";
import { packageVersion } from "../../core/package.js";
import { sourceOf } from "../cache/kernels.js";
import { digest, findEntry, writeEntry, type EntryLabel } from "../cache/store.js";
import { encodeConstants } from "../cache/values.js";
import { once } from "../checks.js";
import { lacksCompiler } from "../devices/cpu/interpreting.js";
import type { Device } from "../devices/device.js";
import { ConfigurationTable, type LaunchSettings } from "../launch/configuration.js";
import type { Executable } from "../launch/executable.js";
import { isEmptyGrid, withWholeClusters, type Grid } from "../launch/grid.js";
import { mapSlots } from "../launch/groups.js";
import { launcherOf, type Launcher } from "../launch/launcher.js";
import { deviceOfLaunch } from "../launch/placement.js";
import { withRecording } from "../launch/recording.js";
import { findImported, importedRecords, noteUsed, subjectText, type TuningRecord, type TuningSubject } from "./file.js";
import { memoizedDefaultKey } from "./key.js";
import { isRankedByModel } from "./modelled.js";
import { nearestRecords, storedTiling } from "./nearest.js";
import { configText, toSettings, type FlatConfig } from "./space.js";
import { originalOf } from "./stand-ins.js";
import { isUnfit, sweep, type Candidate, type SweepRequest, type TuningMetric, type TuningTrial } from "./sweep.js";

export interface TunerOptions {
  readonly prune?: (config: FlatConfig, args: readonly unknown[], device: Device) => boolean;
  readonly key?: (args: readonly unknown[]) => unknown;
  readonly tolerance?: number;
  readonly onDisagreement?: SweepRequest["onDisagreement"];
  /** The configurations change only the speed, so a result serves even if it was found for other constants. */
  readonly isOperator?: boolean;
}

/** The configuration that was chosen for one key on one device, and how it was found. */
export interface TuningResult<Config = FlatConfig> {
  /** The name of the device that it was chosen for. */
  readonly device: string;
  /** The key of the launches that share it, as text. */
  readonly key: string;
  /** The constants and options that won. */
  readonly config: Config;
  /** Whether this process tried the configurations, or found the winner in the cache or in a tuning file. */
  readonly source: "sweep" | "cache" | "file";
  /** What the configurations were ranked by. */
  readonly metric: TuningMetric;
  /** On a PTX simulator: the timing model's error and assumptions, or why traffic was counted instead. */
  readonly note?: string;
  /** Empty unless this process made the sweep. */
  readonly trials: readonly TuningTrial<Config>[];
}

interface Choice extends Candidate {
  /** What `prune` sees. */
  readonly withDefaults: FlatConfig;
}

/** What is known for one device, and one set of constants and options that a launch fixes itself. */
interface Table {
  readonly device: Device;
  readonly fixed: FlatConfig;
  readonly candidates: readonly Choice[];
  /**
   * Launches with one key can differ in what `prune` keeps, and in what fits. So a key has a list of winners, and a
   * launch that none of them suits adds another.
   */
  readonly winners: Map<string, Choice[]>;
}

type CacheEntry = EntryLabel & { readonly record: TuningRecord; readonly note?: string };

/** It stands for the processor's model, so that what the interpreter picked is never used for compiled code. */
const INTERPRETING_CPU = "the interpreter, in place of cpu";

const keyText = (key: unknown): string =>
  typeof key === "string" ? key : JSON.stringify(encodeConstants({ key }).key);

const withOriginals = (config: FlatConfig): FlatConfig =>
  Object.fromEntries(Object.entries(config).map(([name, value]) => [name, originalOf(value)]));

interface Recollection {
  readonly record: TuningRecord;
  readonly winner: Choice;
  readonly source: "cache" | "file";
  readonly note?: string;
}

export class Tuner implements Launcher {
  readonly results: TuningResult[] = [];
  private readonly launcher: Launcher;
  private readonly keyOf: (args: readonly unknown[]) => string;
  private readonly names = (): string[] => parameterNames(definitionOf(this.kernel));
  private readonly tables = new ConfigurationTable(({ constants, options }) => ({
    fixed: { ...options, ...constants },
    byDevice: new Map<Device, Table>(),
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
    const table = this.tableFor(settings, deviceOfLaunch(args, settings, this.names));
    const key = this.keyOf(this.options.isOperator ? mapSlots(args, originalOf) : args);
    let winners = table.winners.get(key);
    if (winners === undefined) table.winners.set(key, (winners = []));
    for (let round = 0; ; round++) {
      const winner = round < winners.length ? winners[round] : this.recall(table, key, winners);
      if (winner === undefined) return this.tune(table, key, winners, args, grid);
      const executable = this.keeps(winner, args, table.device) ? this.ifItFits(winner, args, grid) : undefined;
      if (executable) return executable;
    }
  }

  private tableFor(settings: LaunchSettings | undefined, device: Device): Table {
    const { fixed, byDevice } = this.tables.get(settings);
    let table = byDevice.get(device);
    if (table === undefined) {
      table = { device, fixed, candidates: this.candidates(this.configs, fixed, device), winners: new Map() };
      byDevice.set(device, table);
    }
    return table;
  }

  /** What a launch fixes overrides the space, which may leave some configurations equal. */
  private candidates(configs: readonly FlatConfig[], fixed: FlatConfig, device: Device): Choice[] {
    const definition = definitionOf(this.kernel);
    const distinct = new ConfigurationTable<{ choice?: Choice }>(() => ({}));
    return configs.flatMap((each) => {
      const config = { ...each, ...fixed };
      const settings = { ...toSettings(config, (name) => isOptionOf(definition, name)), device };
      // Finding the defaults takes the parser, so it waits until one is read.
      const defaults = once(() => defaultConstants(definition, settings.constants));
      const get = (known: FlatConfig, name: string): unknown => (name in known ? known : defaults())[name];
      const withDefaults = new Proxy<FlatConfig>({ ...definition.options, ...config }, { get });
      const cell = distinct.get(settings);
      return cell.choice ? [] : (cell.choice = { config, settings, withDefaults });
    });
  }

  private keeps({ withDefaults }: Choice, args: readonly unknown[], device: Device): boolean {
    const { prune } = this.options;
    return prune === undefined || prune(withDefaults, args, device);
  }

  private ifItFits({ settings }: Choice, args: readonly unknown[], grid: Grid): Executable | undefined {
    try {
      return withWholeClusters(grid, this.launcher.select(args, settings, grid));
    } catch (error) {
      if (isUnfit(error)) return undefined;
      throw error;
    }
  }

  /** What the next of a key's winners is stored under. */
  private subject({ device, fixed }: Table, key: string, winners: readonly Choice[]): TuningSubject {
    const given = Object.keys(fixed).length === 0 ? "" : ` ${configText(withOriginals(fixed))}`;
    return {
      kernel: this.name,
      space: digest(this.configs.map(configText).join()),
      device: lacksCompiler(device) ? INTERPRETING_CPU : device.properties.model,
      key: `${key}${given}${winners.length === 0 ? "" : ` #${winners.length + 1}`}`,
    };
  }

  /** The model changes with tilec, and a result from counted traffic must not stand in once the model can be asked. */
  private cacheKey({ device }: Table, subject: TuningSubject): string {
    const model = isRankedByModel(device) ? `modelled by ${packageVersion()}` : "";
    return digest(subjectText(subject) + sourceOf(definitionOf(this.kernel)) + model);
  }

  private revision(): string {
    return digest(packageVersion() + sourceOf(definitionOf(this.kernel)));
  }

  private findExactly(table: Table, subject: TuningSubject): Recollection | undefined {
    const imported = findImported(subject);
    const cached = imported ? undefined : findEntry<CacheEntry>("tuning", this.cacheKey(table, subject), () => true);
    const record = imported ?? cached?.record;
    // Closures with the same text cannot be told apart once stored.
    const matches = table.candidates.filter(({ config }) =>
      isDeepStrictEqual(encodeConstants(withOriginals(config)), record?.config),
    );
    if (!record || matches.length !== 1) return undefined;
    return { record, winner: matches[0], source: imported ? "file" : "cache", note: cached?.note };
  }

  /** Of another release's result, only the values in which the candidates differ count. */
  private findNearest({ candidates, fixed, device }: Table, subject: TuningSubject): Recollection | undefined {
    if (!this.options.isOperator) return undefined;
    const revision = this.revision();
    const foreign = importedRecords().filter((record) => record.revision !== revision);
    const configs = candidates.map(({ config }) => config);
    const varies = (name: string): boolean => configs.some((config) => config[name] !== configs[0][name]);
    const names = [...new Set(configs.flatMap(Object.keys))].filter(varies);
    const records = nearestRecords(subject, foreign);
    for (const record of records) {
      const winner = candidates.find(({ config }) => {
        const stored = encodeConstants(config);
        return names.every((name) => isDeepStrictEqual(stored[name], record.config[name]));
      });
      if (winner) return { record, winner, source: "file" };
    }
    for (const record of records) {
      const tiling = storedTiling(record, this.configs[0], fixed);
      if (tiling) return { record, winner: this.candidates([tiling], fixed, device)[0], source: "file" };
    }
    return undefined;
  }

  /** Adds the next winner from a tuning file or the cache, if they have one. */
  private recall(table: Table, key: string, winners: Choice[]): Choice | undefined {
    if (process.env.TILEC_RETUNE === "1") return undefined;
    const subject = this.subject(table, key, winners);
    const found = this.findExactly(table, subject) ?? this.findNearest(table, subject);
    if (!found) return undefined;
    const { record, winner, source, note } = found;
    this.results.push({
      device: table.device.name,
      key,
      config: winner.config,
      source,
      metric: record.metric,
      ...(note && { note }),
      trials: [],
    });
    noteUsed(record, note);
    winners.push(winner);
    return winner;
  }

  /** Adds the next winner by a sweep. */
  private tune(table: Table, key: string, winners: Choice[], args: readonly unknown[], grid: Grid): Executable {
    const { name, launcher } = this;
    const { device } = table;
    const candidates = table.candidates.filter((choice) => this.keeps(choice, args, device));
    if (candidates.length === 0) {
      throw new TilecError("no-configuration-fits", `prune kept no configuration of ${name}`, {
        hint: "it returns true for those to keep",
      });
    }
    // An empty grid measures nothing, and must not settle the matter for later launches.
    const first = this.ifItFits(candidates[0], args, grid);
    if (first && isEmptyGrid(grid, first)) return first;

    const { tolerance, onDisagreement = "warn" } = this.options;
    // Trials run at once, even while the launch that needs them is only being recorded.
    const { best, metric, note, trials } = withRecording(undefined, () =>
      sweep({ name, launcher, device, candidates, args, grid, tolerance, onDisagreement }),
    );
    const winner = candidates[best];
    const subject = this.subject(table, key, winners);
    const record = {
      ...subject,
      config: encodeConstants(withOriginals(winner.config)),
      metric,
      milliseconds: trials[best].milliseconds,
      revision: this.options.isOperator ? this.revision() : undefined,
    };
    // A disagreement is not kept, so that it is reported on every run until it is mended.
    if (onDisagreement === "ignore" || trials.every(({ status }) => status !== "disagrees")) {
      const entry: CacheEntry = { kernel: name, target: subject.device, record, note };
      writeEntry("tuning", this.cacheKey(table, subject), digest(""), entry);
    }
    this.results.push({
      device: device.name,
      key,
      config: winner.config,
      source: "sweep",
      metric,
      ...(note && { note }),
      trials,
    });
    noteUsed(record, note);
    winners.push(winner);
    return launcher.select(args, winner.settings, grid);
  }
}
