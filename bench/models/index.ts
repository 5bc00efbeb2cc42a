/**
 * The operators' defaults at the shapes of published models, which their tables were not made from: each call's
 * modelled time, beside that with the best tiling of its space.
 */
import { isNotModelled, ModelledCall } from "../../cli/profile/candidates.js";
import { PEAK_BYTES_PER_SECOND, spilledBytes, timeOf, totalSeconds } from "../../cli/profile/modelling.js";
import { leastBytes } from "../../cli/profile/workload.js";
import { workloadNamed } from "../../cli/profile/workloads/index.js";
import { describeError } from "../../simulator/timing/index.js";
import { tilingText } from "../../stdlib/registry/offers.js";
import { reportTable } from "../support/report.js";
import { AREAS } from "./areas.js";
import type { ModelCall } from "./call.js";

const CARDS = [
  ["H100", "sm_90a"],
  ["B200", "sm_100a"],
] as const;

interface Figures {
  readonly seconds: number;
  /** The default's time over that with the best candidate at each of the call's choices. */
  readonly overBest: number;
  readonly bandwidthShare: number;
  readonly flopsPerSecond: number | undefined;
}

/** Gives undefined if the model has no costs for the call's instructions, or its times are impossible. */
function figuresOf({ what, workload: name, parameters }: ModelCall, target: string): Figures | undefined {
  const workload = workloadNamed(name);
  const call = new ModelledCall(workload, parameters, target);
  const launches = call.launches();
  if (spilledBytes(launches) > 0) throw new Error(`the default of ${name} (${what}) spills on ${target}`);
  try {
    const seconds = totalSeconds(launches);
    for (const launch of launches) {
      for (const assumption of timeOf(launch).assumptions)
        console.log(`${launch.timed.entry} (${what}) on ${target}: ${assumption}`);
    }
    const offers = call.offers();
    let best = seconds;
    for (const offer of offers) {
      const timed = call.candidates(offer, offers).map((each) => ({ ...each, seconds: totalSeconds(each.launches) }));
      const fastest = timed.sort((a, b) => a.seconds - b.seconds).find((each) => spilledBytes(each.launches) === 0)!;
      best -= seconds - fastest.seconds;
      if (seconds < 1.03 * fastest.seconds) continue;
      console.log(
        `${name} (${what}) on ${target} has ${tilingText(offer.chosen)}; best is ${tilingText(fastest.tiling)}`,
      );
    }
    const leastSeconds = leastBytes(workload, call.parameters, call.rehearse()) / PEAK_BYTES_PER_SECOND[target];
    if (best < leastSeconds) return undefined;
    return {
      seconds,
      overBest: seconds / best,
      bandwidthShare: leastSeconds / seconds,
      flopsPerSecond: workload.flops && workload.flops(call.parameters) / seconds,
    };
  } catch (error) {
    if (isNotModelled(error)) return undefined;
    throw error;
  }
}

/** A call is described by its arithmetic if that is more than the cards can do for each byte of memory. */
const FLOPS_PER_BYTE = 200;

function cellsOf(figures: Figures | undefined, target: string): (string | number)[] {
  if (!figures) return ["no model", "", ""];
  const { seconds, overBest, bandwidthShare, flopsPerSecond = 0 } = figures;
  const isArithmetic = flopsPerSecond > FLOPS_PER_BYTE * bandwidthShare * PEAK_BYTES_PER_SECOND[target];
  const rate = isArithmetic ? `${Math.round(flopsPerSecond / 1e12)} TFLOP/s` : `${Math.floor(100 * bandwidthShare)}%`;
  return [seconds * 1e6, overBest.toFixed(2), rate];
}

const words = process.argv.slice(2);
const calls = Object.entries(AREAS).flatMap(([area, all]) => (words.length === 0 || words.includes(area) ? all : []));
const results = calls.map((call) => ({ call, byCard: CARDS.map(([, target]) => figuresOf(call, target)) }));

const note = CARDS.map(([gpu]) => `Modelled for the ${gpu}: ${describeError(gpu)}.`).join(" ");
const columns = CARDS.flatMap(([gpu]) => [`${gpu}, modelled µs`, "Over best", "Rate"]);
const models = [...new Set(calls.map((call) => call.model))];
for (const model of models) {
  const rows = results
    .filter(({ call }) => call.model === model)
    .map(({ call, byCard }) => [
      `\`${call.workload}\`: ${call.what}${call.isDecoding ? " †" : ""}`,
      ...CARDS.flatMap(([, target], card) => cellsOf(byCard[card], target)),
    ]);
  reportTable(`models-${model.split(/[ -]/)[0].toLowerCase()}`, { columns: ["Call", ...columns], rows });
}

function summaryOf(model: string, card: number): string[] {
  const own = results.filter(({ call }) => call.model === model);
  const modelled = own.flatMap(({ call, byCard }) => (byCard[card] ? { ...call, ...byCard[card] } : []));
  const decoding = modelled.filter(({ isDecoding }) => isDecoding);
  const streaming = decoding.filter(({ bandwidthShare }) => bandwidthShare >= 0.7);
  return [
    model,
    CARDS[card][0],
    `${modelled.filter(({ overBest }) => overBest <= 1.1).length} of ${modelled.length}`,
    Math.max(...modelled.map(({ overBest }) => overBest)).toFixed(2),
    decoding.length > 0 ? `${streaming.length} of ${decoding.length}` : "",
  ];
}

reportTable("models-summary", {
  columns: ["Model", "Card", "Defaults within 10% of the best", "Worst, over best", "† at 70% of the bandwidth"],
  rows: models.flatMap((model) => CARDS.map((_, card) => summaryOf(model, card))),
  note,
});
