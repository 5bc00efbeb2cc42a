/**
 * `npm run defaults [-- AREA...]`: models every candidate tiling of every sample call, and writes the fastest that do not
 * spill to `stdlib/ops/defaults`. A family's rows are replaced for the kinds and targets that were run.
 */
import { Argument, program } from "commander";
import { isNotModelled, ModelledCall, type Candidate } from "../../cli/profile/candidates.js";
import { spilledBytes, totalSeconds } from "../../cli/profile/modelling.js";
import { workloadNamed } from "../../cli/profile/workloads/index.js";
import { RECORDING_TARGETS } from "../../runtime/devices/sim/recording-device.js";
import { tilingText } from "../../stdlib/registry/offers.js";
import { SAMPLES } from "./samples/index.js";
import { readRows, writeRows, type Row } from "./table-file.js";

/** At other sizes another tiling may fill the last wave better, so a row keeps this many. */
const KEPT = 6;
/** One that takes longer than this many times the best is not kept. */
const SLOWEST_KEPT = 1.6;

/** The time of the launches in which the candidates differ. The others belong to another choice. */
function timesOf(candidates: readonly Candidate[]): Row["times"] {
  const isCommon = (key: string): boolean =>
    candidates.length > 1 && candidates.every(({ launches }) => launches.some((each) => each.key === key));
  const times = candidates.flatMap(({ tiling, launches }) => {
    const own = launches.filter(({ key }) => !isCommon(key));
    // The candidates all come to the same kernel.
    if (own.length === 0) return [];
    if (spilledBytes(own) > 0) {
      console.log(`    spills: ${tilingText(tiling)}`);
      return [];
    }
    try {
      return [[tilingText(tiling), Number((totalSeconds(own) * 1e6).toPrecision(3))] as const];
    } catch (error) {
      if (!isNotModelled(error)) throw error;
      console.log(`    ${tilingText(tiling)}: ${error.message.split("\n")[0]}`);
      return [];
    }
  });
  times.sort((a, b) => a[1] - b[1]);
  return times.slice(0, KEPT).filter(([, time]) => time <= SLOWEST_KEPT * times[0][1]);
}

program
  .name("npm run defaults --")
  .addArgument(new Argument("[areas...]", "by default all").choices(Object.keys(SAMPLES)))
  .option("--targets <targets...>", "only these", RECORDING_TARGETS as string[])
  .parse();

const { targets } = program.opts<{ targets: string[] }>();
const areas = program.args.length > 0 ? program.args : Object.keys(SAMPLES);
const made = new Map<string, Row[]>();
for (const target of targets) {
  const seen = new Set<string>();
  for (const { workload, parameters } of areas.flatMap((area) => SAMPLES[area])) {
    const call = new ModelledCall(workloadNamed(workload), parameters, target);
    const offers = call.offers();
    for (const offer of offers) {
      const label = `${target}, ${offer.name}, ${offer.row?.kind} [${offer.row?.sizes.join(", ")}]`;
      if (!offer.row || seen.has(label)) continue;
      seen.add(label);
      const times = timesOf(call.candidates(offer, offers));
      console.log(`${label}: ${times.length > 0 ? `${times[0][1]} µs with ${times[0][0]}` : "no candidate is left"}`);
      if (times.length > 0) made.set(offer.name, [...(made.get(offer.name) ?? []), { target, ...offer.row, times }]);
    }
  }
}
for (const [family, rows] of made) {
  const isReplaced = (old: Row): boolean => rows.some(({ target, kind }) => target === old.target && kind === old.kind);
  await writeRows(family, [...(await readRows(family)).filter((old) => !isReplaced(old)), ...rows]);
}
