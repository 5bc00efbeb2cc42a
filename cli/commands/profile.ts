/** `tilec profile`: checks and times an operator over shapes, dtypes, implementations and tilings. */
import { TilecError } from "../../core/errors.js";
import type { Device } from "../../runtime/devices/device.js";
import { getDevice } from "../../runtime/devices/registry.js";
import { PtxDevice } from "../../runtime/devices/sim/ptx.js";
import { RecordingDevice, whyNotModelled } from "../../runtime/devices/sim/recording-device.js";
import { isUnfit } from "../../runtime/tuning/sweep.js";
import { findGpu } from "../../simulator/timing/gpus.js";
import { describeError } from "../../simulator/timing/index.js";
import { observe } from "../../stdlib/registry/offers.js";
import { alignColumns } from "../format.js";
import { openUserModule } from "../loader/index.js";
import { writeOutput } from "../output.js";
import { modelledCard } from "../profile/candidates.js";
import { compareWithReference } from "../profile/check.js";
import { describeParameters, parseSweep } from "../profile/parameters.js";
import { csvOf, tableOf, type ProfileRow } from "../profile/table.js";
import { measured, modelled, type Timing } from "../profile/timing.js";
import { checkImplementationNames, choicesOf, parseTileFilter, runVariant } from "../profile/variants.js";
import { selectVariants, tilingParts, type Selection, type Variant } from "../profile/variants.js";
import { argumentsOf, completed, leastBytes, operatorOf, workloadName } from "../profile/workload.js";
import type { Parameters, Workload } from "../profile/workload.js";
import { workloadNamed, WORKLOADS } from "../profile/workloads/index.js";

export interface ProfileFlags {
  readonly device?: string;
  readonly target?: readonly string[];
  readonly implementation?: readonly string[];
  readonly tiles?: readonly string[];
  readonly list?: boolean;
  readonly check: "small" | "full" | "none";
  readonly import?: readonly string[];
  readonly csv?: boolean;
  readonly output?: string;
}

/** Where a call is compared with the reference, and where it is timed. For a modelled card those differ. */
interface Site {
  readonly checked: Device;
  readonly timed: Device;
  readonly note: string;
}

function modelledSite(target: string): Site {
  const obstacle = whyNotModelled(target);
  if (obstacle) {
    throw new TilecError("not-modelled", `${target} cannot be modelled: ${obstacle}`, {
      hint: `--device sim:${target} checks the results, with no times`,
    });
  }
  const gpu = findGpu(target)!.name;
  const note = `Times are modelled for the ${gpu} with a cold L2, not measured (${describeError(gpu)}).`;
  return { checked: getDevice(`sim:${target}`), timed: modelledCard(target), note };
}

function sitesOf({ device: name, target }: ProfileFlags): Site[] {
  if (target) return target.map(modelledSite);
  const device = getDevice(name);
  if (device instanceof PtxDevice && !whyNotModelled(device.target)) return [modelledSite(device.target)];
  const { isHardware, model } = device.properties;
  const note = isHardware
    ? `Times are measured on ${model}.`
    : `${device.name} has no clock and no model, so there are no times.`;
  return [{ checked: device, timed: device, note }];
}

function listWorkloads(): string {
  const rows = WORKLOADS.map((each) => [workloadName(each), describeParameters(each.parameters)]);
  return `${alignColumns([["Operator", "Parameters, besides dtype"], ...rows], "").join("\n")}\n`;
}

function rowsOf(
  workload: Workload,
  given: Parameters,
  site: Site,
  selection: Selection,
  flags: ProfileFlags,
): ProfileRow[] {
  const { checked, timed } = site;
  const parameters = completed(workload, given, timed);
  const makeArguments = (): unknown[] => argumentsOf(workload, parameters, timed);
  const args = makeArguments();

  function timingOf(variant: Variant, bytes: number): Timing | undefined {
    if (timed instanceof RecordingDevice) return modelled(variant, timed, makeArguments(), bytes);
    return timed.properties.isHardware ? measured(variant, timed, makeArguments, bytes) : undefined;
  }

  return selectVariants(operatorOf(workload), args, selection).map((variant): ProfileRow => {
    const { implementation, forced, isDefault, refusal } = variant;
    const choices = refusal === undefined ? choicesOf(variant, args) : [];
    const shown = choices.filter(({ tiling }) => !forced || tiling === forced.tiling);
    const texts = shown.map(({ offer, tiling }) => [
      ...(choices.length > 1 ? [`${offer.name}:`] : []),
      ...tilingParts(tiling),
    ]);
    const tiling = texts.map((parts) => parts.join(" ")).join("; ");
    const row = { device: timed.name, parameters, implementation: implementation.name, tiling, isDefault, refusal };
    if (flags.list || refusal !== undefined) return row;
    try {
      const comparison = { workload, parameters, device: checked, isFull: flags.check === "full" };
      const verdict =
        flags.check === "none"
          ? undefined
          : observe({ processors: timed.properties.processors }, () =>
              compareWithReference(comparison, implementation, choices),
            );
      const result = observe({ launch: () => undefined }, () => runVariant(variant, args));
      const bytes = leastBytes(workload, parameters, [args, result]);
      return { ...row, verdict, timing: timingOf(variant, bytes), flops: workload.flops?.(parameters), bytes };
    } catch (error) {
      if (isUnfit(error)) return { ...row, refusal: error.message.split("\n")[0] };
      throw error;
    }
  });
}

/** These say that the operator, or the device's memory, does not take one combination of the values. */
const REFUSALS = ["bad-dtype", "bad-axis", "bad-option", "shape-mismatch", "out-of-memory"];

/** A combination that is refused gets a row that says so, and does not cost a long sweep its other results. */
function sweptRows(
  workload: Workload,
  sweep: readonly Parameters[],
  site: Site,
  selection: Selection,
  flags: ProfileFlags,
): ProfileRow[] {
  const errors: TilecError[] = [];
  const rows = sweep.flatMap((given): ProfileRow[] => {
    try {
      return rowsOf(workload, given, site, selection, flags);
    } catch (error) {
      if (!(error instanceof TilecError) || !REFUSALS.includes(error.code)) throw error;
      errors.push(error);
      const parameters = completed(workload, given, site.timed);
      const refusal = error.message.split("\n")[0];
      return [{ device: site.timed.name, parameters, implementation: "", tiling: "", isDefault: false, refusal }];
    }
  });
  if (errors.length === sweep.length) throw errors[0];
  return rows;
}

function notesOf(sites: readonly Site[], rows: readonly ProfileRow[]): string[] {
  const sizes = new Set(rows.flatMap(({ verdict }) => (verdict?.status === "ok" ? verdict.detail : [])));
  const devices = sites.map(({ checked }) => checked.name).join(" and ");
  const checks = sizes.size > 0 ? [`Checked against the reference on ${devices}, at ${[...sizes].join("; ")}.`] : [];
  return [...checks, ...sites.map(({ note }) => note), ...new Set(rows.flatMap(({ timing }) => timing?.notes ?? []))];
}

export async function profile(name: string | undefined, words: string[], flags: ProfileFlags): Promise<void> {
  const print = (text: string): void =>
    void (flags.output ? writeOutput(flags.output, text) : process.stdout.write(text));
  if (name === undefined) return print(listWorkloads());
  const workload = workloadNamed(name);
  const sweep = parseSweep(workload, words);
  const filters = (flags.tiles ?? (flags.list ? ["all"] : undefined))?.map(parseTileFilter);
  const selection: Selection = {
    implementations: flags.implementation,
    tiles: filters && ((tiling) => filters.some((matches) => matches(tiling))),
  };
  for (const file of flags.import ?? []) await openUserModule(file).load();
  checkImplementationNames(operatorOf(workload), flags.implementation);

  const sites = sitesOf(flags);
  const rows = sites.flatMap((site) => sweptRows(workload, sweep, site, selection, flags));
  if (rows.length === 0) {
    throw new TilecError("bad-option", `no tiling of ${name} matches`, {
      hint: "--list, with no --tiles, shows them all",
    });
  }
  const notes = flags.list ? [] : notesOf(sites, rows);
  // CSV holds nothing but rows, each of which says whether its time is measured or modelled.
  if (flags.csv) for (const note of notes) console.error(note);
  print(flags.csv ? csvOf(name, rows) : tableOf(name, rows, notes));
  if (rows.some(({ verdict }) => verdict?.status === "wrong")) process.exitCode = 1;
}
