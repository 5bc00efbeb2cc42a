/** The default tiling of a dense product, and how many blocks share its inner axis. */
import { bytesOf } from "../../../core/dtypes.js";
import { familySpace, type KernelSetup, type Machine } from "../../registry/context.js";
import { defineTilings } from "../../registry/tilings.js";
import { DEFAULTS } from "../defaults/matmul.js";
import { isGpu } from "../shared/machines.js";
import { powerOfTwoFrom } from "../shared/sizes.js";
import { candidatesFor } from "./candidates.js";
import { estimatedMicroseconds, mostPromising } from "./estimate.js";
import { splitsOf, tilesOf, type ProductProblem, type ProductTiling } from "./problem.js";
import { MAX_SPLITS } from "./split.js";
import { productSetup, withFixedDepth } from "./tiling.js";

const shortList = (machine: Machine, problem: ProductProblem): ProductTiling[] =>
  mostPromising(candidatesFor(machine, problem), problem, machine);

/** Up to this many rows, which tiles suit a product changes with each doubling. */
const SOME_ROWS = 512;
/** Up to this many, it depends on the layout of `b` too. */
const FEW_ROWS = 16;

function kindOf({ batch, m, dtype, isAligned, isAlongK, hasBlockForEachTile }: ProductProblem): string {
  const rows = m === 1 ? "1 row" : m > SOME_ROWS ? "many rows" : `up to ${Math.max(8, powerOfTwoFrom(m))} rows`;
  const factors = bytesOf(dtype) === 4 ? dtype : `${8 * bytesOf(dtype)} bits`;
  const isAcross = !isAlongK && (m <= FEW_ROWS || bytesOf(dtype) !== 2);
  const remarks = [isAcross && "across k", !isAligned && "unaligned", (batch > 1 || hasBlockForEachTile) && "batched"];
  return [factors, rows, ...remarks].filter(Boolean).join(", ");
}

const TILINGS = defineTilings<ProductProblem, ProductTiling>({
  defaults: DEFAULTS,
  kind: kindOf,
  sizes: ["m", "n", "k"],
  space: shortList,
  rule: (machine, problem) => shortList(machine, problem)[0],
  work: estimatedMicroseconds,
  isWorkTime: true,
});

export interface DenseChoice {
  readonly splits: number;
  /** For one launch that finishes the result. */
  readonly setup: Pick<KernelSetup, "tiling" | "space">;
  /** For a launch that gives partial sums. They depend on `BK`, which tuning must then leave alone. */
  partialSetup(): Pick<KernelSetup, "tiling" | "space">;
}

/** On the CPU, a split is worth its extra pass from this length of the inner axis. */
const LEAST_SPLIT = 1024;

function chooseForHost(machine: Machine, problem: ProductProblem): DenseChoice {
  const setup = productSetup(machine, problem);
  const wanted = Math.floor(machine.processors / tilesOf(setup.tiling, problem));
  const splits = problem.maySplit ? Math.min(Math.floor(problem.k / LEAST_SPLIT), wanted, MAX_SPLITS) : 1;
  return { splits: Math.max(1, splits), setup, partialSetup: () => withFixedDepth(setup) };
}

export function chooseDense(machine: Machine, problem: ProductProblem): DenseChoice {
  if (!isGpu(machine)) return chooseForHost(machine, problem);
  const { tiling, setup } = TILINGS.choose(machine, problem);
  function partialSetup(): Pick<KernelSetup, "tiling" | "space"> {
    const others = setup.space.gpu as readonly ProductTiling[];
    return { ...setup, space: familySpace(others.filter(({ BK }) => BK === tiling.BK)) };
  }
  return { splits: splitsOf(tiling, problem, machine), setup, partialSetup };
}
