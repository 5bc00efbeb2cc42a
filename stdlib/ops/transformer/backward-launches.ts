/** The launches of attention's backward pass, in its two forms. */
import { sameShape } from "../../../compiler/ir/tile.js";
import { cdiv } from "../../../runtime/launch/grid.js";
import type { Tensor } from "../../../runtime/tensor/tensor.js";
import { tunedAs } from "../../../runtime/tuning/stand-ins.js";
import type { Context, KernelSetup } from "../../registry/context.js";
import type { ChosenTiling } from "../../registry/tilings.js";
import { launchZeros } from "../shared/map.js";
import { floatFor, isMultipliedNarrow } from "../shared/precision.js";
import { rowBlocks } from "../shared/rows.js";
import { lastSize } from "../shared/sizes.js";
import { withRankAtLeast } from "../shared/views.js";
import type { AttentionBackwardCall } from "./attention-backward.js";
import { featureExtent, guardedKeysOf, withoutStaleKeys } from "./attention-inputs.js";
import { finishKeysKernel, keyKernel, onePassKernel, type KeyGradients } from "./backward-keys.js";
import { biasKernel, finishQueriesKernel, prepareKernel, queryKernel, type BiasSum } from "./backward-queries.js";
import type { BackwardForm, BackwardOperands, BackwardRule, RowStatistics } from "./backward-shares.js";
import { launchSumInto, sinksKernel } from "./backward-sums.js";
import { partsOfGroup, querySetup, type BackwardTiles } from "./backward-tilings.js";
import { assertOffsets } from "./offset-check.js";
import { scoreArguments } from "./scores.js";
import { sequenceArguments, sequenceBlocks } from "./sequences.js";
import { hasShortRange } from "./weighted-sum.js";

type Grid = (tiles: { readonly OWN: number }) => number;

/** The guard takes registers, so a block that may need it has few rows and many warps. */
const GUARDED_ROWS = 32;
const GUARDED_WARPS = 8;

/** The bytes of the sums of `dq` that one block clears. */
const PREPARED_BYTES = 2 ** 14;

export class BackwardLaunches {
  private readonly operands: BackwardOperands;
  /** Without the keys that no query sees. */
  private readonly seenOperands: BackwardOperands;
  private readonly statistics: RowStatistics;
  private readonly rule: BackwardRule;
  private readonly form: BackwardForm;

  constructor(
    private readonly call: AttentionBackwardCall,
    private readonly context: Context,
    private readonly chosen: ChosenTiling<BackwardTiles>,
  ) {
    const { dy, q, k, v, logSumExp, window } = call;
    assertOffsets(context, [q, k], call);
    const float = floatFor(q.dtype);
    const { args: scoring, FORM } = scoreArguments(call, float);
    const [seenKeys, seenValues] = withoutStaleKeys(call);
    const [D, DV] = [q, v].map((x) => featureExtent(context, lastSize(x)));
    this.operands = { dy, q, k, v };
    this.seenOperands = { dy, q, k: seenKeys, v: seenValues };
    this.statistics = { logSumExp, expected: context.scratch(logSumExp.shape, float) };
    this.rule = { scale: float(call.scale), window, scoring, sequences: sequenceArguments(call) };
    this.form = { D, DV, CAUSAL: call.causal, FORM: { ...FORM, derivative: call.scoreDerivative } };
  }

  /** Seven products, and no atomics: each of two kernels computes the shares again. */
  inTwoPasses(): void {
    const { call, context, statistics, rule } = this;
    const constants = { ...this.form, GUARDED_STEP: guardedKeysOf(context, call.q) };
    const args = [this.seenOperands, call.result, statistics, call.out.dq, rule] as const;
    const setup = querySetup(this.chosen.tiling);
    context.launch(queryKernel, this.gridOver("queries"), args, { ...setup, constants });
    this.overKeys((grid, out, keySetup) =>
      context.launch(keyKernel, grid, [this.operands, statistics, out, rule], keySetup),
    );
    this.otherGradients();
  }

  /** Five products: the blocks that make `dk` and `dv` also add their terms of `dq` to sums in memory. */
  inOnePass(): void {
    const { call, context, statistics, rule } = this;
    const { D, DV } = this.form;
    const sums = context.scratch(call.q.shape, statistics.expected.dtype);
    const ROWS = 2 ** Math.max(0, Math.floor(Math.log2(PREPARED_BYTES / 4 / Math.max(D, DV))));
    context.launch(prepareKernel, rowBlocks(call.q, ROWS), [call.dy, call.result, statistics.expected, sums], {
      constants: { ROWS, D, DV },
    });
    this.overKeys((grid, out, setup) =>
      context.launch(onePassKernel, grid, [this.operands, statistics, out, sums, rule], setup),
    );
    const args = [this.seenOperands, statistics, sums, call.out.dq, rule] as const;
    context.launch(finishQueriesKernel, this.gridOver("queries"), args, {
      constants: this.form,
      tiling: this.guardedTiling(guardedKeysOf(context, call.q)),
    });
    this.otherGradients();
  }

  private gridOver(over: "queries" | "keys", heads?: number): Grid {
    return ({ OWN }) => sequenceBlocks([this.call.q, this.call.k], this.call, { over, rows: OWN, heads });
  }

  private guardedTiling(STEP: number): Record<"OWN" | "STEP" | "warps" | "stages", number> {
    const { D, DV } = this.form;
    const { name } = this.call.q.dtype;
    if (this.context.target === "sm_75" && !isMultipliedNarrow(this.context, name) && Math.max(D, DV) > 64) {
      return { OWN: GUARDED_ROWS / 2, STEP: Math.min(STEP, 8), warps: GUARDED_WARPS, stages: 1 };
    }
    const isWide = Math.max(D, DV) > 128 || name === "f64";
    return { OWN: isWide ? GUARDED_ROWS / 2 : GUARDED_ROWS, STEP, warps: GUARDED_WARPS, stages: 1 };
  }

  /** `launchPass` must fill the gradients that it is given. */
  private overKeys(launchPass: (grid: Grid, out: KeyGradients, setup: KernelSetup<BackwardForm>) => void): void {
    const { call, context } = this;
    const { tiling, setup } = this.chosen;
    const out = { dk: call.out.dk, dv: call.out.dv };
    const blocks = this.gridOver("keys")(tiling);
    if (blocks === 0) return;
    const count = partsOfGroup(context, call, blocks);
    const heads = count * lastSize(call.k, 3);
    const partsOf = (x: Tensor): Tensor => tunedAs(x, context.scratch(x.shape.with(-3, heads), floatFor(call.q.dtype)));
    const parts = count > 1 ? { dk: partsOf(out.dk), dv: partsOf(out.dv) } : undefined;
    launchPass(this.gridOver("keys", heads), parts ?? out, { ...setup, constants: this.form });

    const hidesKeys = call.causal || call.window !== undefined || call.mask !== undefined;
    // The cap's slope, and a derivative, may be NaN for the rows of zeros past the last query.
    const MAY_SPOIL =
      hidesKeys || hasShortRange(call.q.dtype) || call.score !== undefined || call.softcap !== undefined;
    if (!MAY_SPOIL && !parts) return;
    const args = [this.operands, this.statistics, parts, out, this.rule] as const;
    context.launch(finishKeysKernel, this.gridOver("keys"), args, {
      constants: { ...this.form, MAY_SPOIL },
      tiling: this.guardedTiling(16),
    });
  }

  private otherGradients(): void {
    const { sinks, out } = this.call;
    if (sinks && out.dSinks) this.context.launch(sinksKernel, sinks.size, [sinks, this.statistics, out.dSinks]);
    if (out.dBias && out.dBias.size > 0) this.biasGradient(withRankAtLeast(out.dBias, this.call.q.shape.length));
  }

  private biasGradient(dBias: Tensor): void {
    const { call, context } = this;
    const queries = lastSize(call.q, 2);
    const keys = lastSize(call.k, 2);
    const tiling = this.guardedTiling(context.deviceType === "cpu" ? 128 : 16);
    const SUM: BiasSum = lastSize(dBias) !== keys ? "keys" : lastSize(dBias, 2) !== queries ? "queries" : "neither";
    const matrix = [SUM === "queries" ? cdiv(queries, tiling.OWN) : queries, SUM === "keys" ? 1 : keys];
    const shape = [...call.q.shape.slice(0, -2), ...matrix];
    if (shape.includes(0)) return launchZeros(context, dBias);
    const terms = sameShape(shape, dBias.shape) ? dBias : context.scratch(shape, floatFor(call.q.dtype));
    launchZeros(context, terms);
    context.launch(biasKernel, this.gridOver("queries"), [this.operands, this.statistics, terms, this.rule], {
      constants: { ...this.form, SUM },
      tiling,
    });
    if (terms !== dBias) launchSumInto(context, terms, dBias);
  }
}
