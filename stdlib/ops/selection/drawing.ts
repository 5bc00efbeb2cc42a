/**
 * The kernels of `sample`. One block draws from a short row, or from the candidates that a small top-k leaves. A long row
 * is cut into parts, with a block for each and a launch for each step of the search. Every block adds up what all parts
 * found in the launch before, in one order, so they agree and none waits for another.
 */
import { i32, u64 } from "../../../compiler/api/dtypes.js";
import { kernel } from "../../../compiler/api/kernel.js";
import { cdiv } from "../../../runtime/launch/grid.js";
import type { Tensor } from "../../../runtime/tensor/tensor.js";
import * as t from "../../lang.js";
import { rand } from "../../random.js";
import type { Context } from "../../registry/context.js";
import { keyDType, Keys } from "../shared/keys.js";
import { lanesOf } from "../shared/machines.js";
import { floatFor } from "../shared/precision.js";
import { powerOfTwoFrom, powerOfTwoWithin } from "../shared/sizes.js";
import { firstPositions } from "./candidates.js";
import { Nucleus, positionAt, stepsOfSearch, THRESHOLDS, type Filters, type SavedSearch } from "./nucleus.js";

/** Tiles are summed down this many columns first, one for each thread of a block. */
const COLUMNS = 128;

/** Where each row's number in [0, 1) comes from: the tensor of [rows, 1] if there is one. */
export interface Chance {
  readonly uniform?: Tensor;
  readonly seed: u64;
  readonly offset: u64;
}

function drawFor({ uniform, seed, offset }: Chance, row: number): number {
  const number = uniform ? t.load(uniform, [row, 0], []) : rand(seed, offset + u64(row));
  return number > 0 ? number : 0;
}

/** The keys of a piece of a row. What fills the tile has the least key. */
function loadKeys(logits: Tensor, row: number, piece: number, WIDTH: number): number {
  const coding = new Keys(logits.dtype);
  const keys = coding.of(t.load(logits.select(0, row), [piece], [WIDTH]));
  return piece * WIDTH + t.arange(WIDTH) < logits.shape[1] ? keys : coding.least;
}

/** `list` has the tokens that top-k has left, in ascending order. */
const wholeKernel = kernel(
  (logits: Tensor, list: Tensor | undefined, filters: Filters, chance: Chance, out: Tensor, { WIDTH = 64 }) => {
    const row = t.bid(0);
    const coding = new Keys(logits.dtype);
    const tokens = list && t.load(list.select(0, row), [0], [WIDTH], { padding: -1 });
    const listed = (found: number): number => (found < 0 ? coding.least : coding.of(t.gather(logits, [row, found])));
    const keys = tokens === undefined ? loadKeys(logits, row, 0, WIDTH) : listed(tokens);
    const nucleus = new Nucleus(logits, filters, row, t.max(keys));
    for (let step = 0; step < nucleus.steps; step++) {
      if (nucleus.takes(step))
        nucleus.advance(
          step,
          t.sum(nucleus.measure(step, t.reshape(keys, [-1, Math.min(WIDTH, COLUMNS)])), { axis: 1 }),
        );
    }
    const weights = nucleus.weightsOfTokens(keys, 0);
    const { position } = positionAt(weights, drawFor(chance, row) * t.sum(weights));
    t.store(out, [row, 0], list ? t.load(list, [row, position], []) : position);
  },
  { name: "sample" },
);

/** Calls `visit` for each piece of one of `parts` parts of a row. */
function forEachPiece(
  logits: Tensor,
  part: number,
  parts: number,
  WIDTH: number,
  visit: (piece: number) => void,
): void {
  const pieces = t.cdiv(logits.shape[1], WIDTH);
  const each = t.cdiv(pieces, parts);
  for (let piece = part * each; piece < Math.min(pieces, (part + 1) * each); piece++) visit(piece);
}

/** `tops` gets the greatest key of each part. */
const topsKernel = kernel(
  (logits: Tensor, tops: Tensor, { WIDTH = 1024 }) => {
    const [row, part] = [t.bid(0), t.bid(1)];
    let top = t.broadcastTo(new Keys(logits.dtype).least, [WIDTH]);
    forEachPiece(logits, part, t.numBlocks(1), WIDTH, (piece) => {
      top = Math.max(top, loadKeys(logits, row, piece, WIDTH));
    });
    t.store(tops, [row, part], t.max(top));
  },
  { name: "sample_tops" },
);

/** What one launch leaves for the next. */
interface Progress extends SavedSearch {
  /** [rows, parts, THRESHOLDS]: what each part has measured. After the last step it has the two numbers of a tally. */
  readonly measured: Tensor;
}

/**
 * Takes the step before `step`, and then measures this block's part for `step`, or with `LAST` tallies it. The loop keeps
 * a sum for each thread, so that they exchange their sums once.
 */
const stepKernel = kernel(
  (
    logits: Tensor,
    filters: Filters,
    tops: Tensor,
    from: Progress,
    to: Progress,
    step: number,
    { LAST = false, PARTS = 16, WIDTH = 1024 },
  ) => {
    const [row, part] = [t.bid(0), t.bid(1)];
    const padding = new Keys(logits.dtype).least;
    const topsOfParts = t.load(tops.select(0, row), [0], [PARTS]);
    const nucleus = new Nucleus(logits, filters, row, t.max(t.arange(PARTS) < tops.shape[1] ? topsOfParts : padding));
    if (step > 0) {
      const measured = t.load(from.measured.select(0, row), [0, 0], [PARTS, THRESHOLDS]);
      nucleus.restore(from);
      if (nucleus.takes(step - 1)) nucleus.advance(step - 1, t.sum(measured, { axis: 0 }));
    }
    if (part === 0) nucleus.save(to);
    if (!LAST && !nucleus.takes(step)) return;
    let sums = Array.from({ length: LAST ? 2 : 1 }, () => t.cast(0, to.measured.dtype));
    forEachPiece(logits, part, t.numBlocks(1), WIDTH, (piece) => {
      const keys = t.reshape(loadKeys(logits, row, piece, WIDTH), [-1, COLUMNS]);
      const terms = LAST ? nucleus.tally(keys) : [nucleus.measure(step, keys)];
      sums = sums.map((sum, i) => sum + terms[i]);
    });
    sums.forEach((sum, i) => t.storeAt(to.measured, [row, part, i], t.sum(sum, { axis: -1 })));
  },
  { name: "sample_step" },
);

/** Finds the part that holds the token, and then the token in that part. */
const drawKernel = kernel(
  (logits: Tensor, filters: Filters, from: Progress, chance: Chance, out: Tensor, { PARTS = 16, WIDTH = 1024 }) => {
    const row = t.bid(0);
    const nucleus = new Nucleus(logits, filters, row, new Keys(logits.dtype).least);
    nucleus.restore(from);
    const tallies = from.measured.select(0, row);
    const [weights, ties] = [0, 1].map((column) => t.load(tallies.select(1, column), [0], [PARTS]));
    const ofParts = nucleus.weightsOfParts(weights, ties);
    const target = drawFor(chance, row) * t.sum(ofParts);
    const { position: part, before } = positionAt(ofParts, target);
    let left = target - before;
    let tiesBefore = t.sum(t.arange(PARTS) < part ? ties : 0);
    let token = i32(0);
    forEachPiece(logits, part, tallies.shape[0], WIDTH, (piece) => {
      const keys = loadKeys(logits, row, piece, WIDTH);
      const ofTokens = nucleus.weightsOfTokens(keys, tiesBefore);
      const { position } = positionAt(ofTokens, left);
      if (position >= 0) token = i32(piece * WIDTH + position);
      left -= t.sum(ofTokens);
      tiesBefore += nucleus.tally(keys)[1];
    });
    t.store(out, [row, 0], token);
  },
  { name: "sample_draw" },
);

/** The most tokens that one block searches in its registers. */
const WIDEST = 2048;
/** The tiles that hold a number for each part come in two sizes, so that a new batch size seldom means a new kernel. */
const FEW_PARTS = 32;
const MOST_PARTS = 128;

/** Rows are cut until each processor has this many blocks. By the timing model, neither this nor the tile matters much. */
const FILL = 8;

function launchInParts(context: Context, logits: Tensor, filters: Filters, chance: Chance, out: Tensor): void {
  const [rows, width] = logits.shape;
  // Every launch must cut the rows at the same places, so none is tuned by itself.
  const each = context.deviceType === "cpu" ? 16 : keyDType(logits.dtype) === i32 ? 8 : 4;
  const tiling = { WIDTH: COLUMNS * each, warps: COLUMNS / lanesOf(context) };
  const pieces = cdiv(width, tiling.WIDTH);
  // The last kernel passes over a part in one block, so parts stay short even where rows alone would fill the device.
  const wanted = Math.min(Math.max(Math.floor((FILL * context.processors) / rows), cdiv(pieces, 16)), MOST_PARTS);
  const parts = cdiv(pieces, cdiv(pieces, wanted));
  const PARTS = parts <= FEW_PARTS ? FEW_PARTS : MOST_PARTS;
  const tops = context.scratch([rows, parts], keyDType(logits.dtype));
  const progress = [0, 1].map(() => ({
    keys: context.scratch([rows, 3], tops.dtype),
    amounts: context.scratch([rows, 3], floatFor(logits.dtype)),
    measured: context.scratch([rows, parts, THRESHOLDS], floatFor(logits.dtype)),
  }));
  const searches = [filters.topK, filters.topP].filter((each) => each !== undefined).length;
  const steps = searches * stepsOfSearch(logits.dtype);

  context.launch(topsKernel, [rows, parts], [logits, tops], { tiling });
  for (let step = 0; step <= steps; step++) {
    const args = [logits, filters, tops, progress[0], progress[1], step] as const;
    context.launch(stepKernel, [rows, parts], args, { constants: { LAST: step === steps, PARTS }, tiling });
    progress.reverse();
  }
  context.launch(drawKernel, [rows], [logits, filters, progress[0], chance, out], { constants: { PARTS }, tiling });
}

/** `logits` is a matrix, and `out` is [rows, 1]. `limit` is the top-k of all rows, if the host knows it. */
export function launchDraw(
  context: Context,
  { logits, filters, chance, out }: { logits: Tensor; filters: Filters; chance: Chance; out: Tensor },
  limit = Infinity,
): void {
  const [rows, width] = logits.shape;
  const widest = WIDEST / (keyDType(logits.dtype) === i32 ? 1 : 2);
  if (Math.min(width, limit) > widest) return launchInParts(context, logits, filters, chance, out);
  const list = width > widest ? firstPositions(context, logits, limit, true) : undefined;
  const WIDTH = Math.max(powerOfTwoFrom(list ? limit : width), 64);
  const lanes = lanesOf(context);
  const left = list ? { ...filters, topK: undefined } : filters;
  context.launch(wholeKernel, [rows], [logits, list, left, chance, out], {
    tiling: { WIDTH, warps: powerOfTwoWithin(WIDTH / (2 * lanes), 1, COLUMNS / lanes) },
  });
}
