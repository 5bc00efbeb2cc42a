/**
 * Gives each tile the layout that it should have. The tiles that care most, the results of `mma` and then the largest,
 * are seeds, and a seed's layout spreads to every tile that it reaches with no change:
 *
 *     sum = mma a, b, zero; y = exp sum    becomes    sum #0 = mma a, b, zero; y #0 = exp sum
 *
 * A tile that is computed from indices and constants alone gets none: `conversions/` computes it anew in each layout
 * that it is wanted in, and converts wherever two other layouts meet.
 */
import { isPiece } from "../../ir/pieces.js";
import { inputOf, inputsOf } from "../../ir/products.js";
import { elementCount, type AtomicOp, type Block, type GatherOp, type MmaOp } from "../../ir/tile.js";
import type { Op, ScatterOp, TakeOp, Value } from "../../ir/tile.js";
import { packMask } from "../../ir/inline-ptx.js";
import { blocksOf, isGpuOp, isMemoryOp, operandsOf } from "../../ir/walk.js";
import { apply, singleBits } from "../../layout/bits.js";
import { blockedLayout, plainBlocking, type Blocking } from "../../layout/blocked.js";
import { Layout } from "../../layout/layout.js";
import {
  axesMask,
  axisMask,
  broadcastMask,
  inverseOrder,
  permutationMap,
  pieceMask,
  positionMask,
} from "../../layout/position.js";
import { accessedTile } from "../block/accesses.js";
import { Analysis } from "../block/analysis.js";
import { accumulatorLayout, isAccumulator, leftLayoutOf } from "../block/buffers.js";
import { copyBlock } from "../block/builder.js";
import { slicesInPlace } from "../block/exchanges.js";
import { groupWithin } from "../block/groups.js";
import { inLayout, planOf, productPlanOf, type AccessPlan, type BlockProgram, type Group } from "../block/ir.js";
import type { GpuTarget } from "../target.js";
import { adaptLayout, type Use } from "./layout-costs.js";
import { broadcastIndices, isMadeFrom, recomputedTiles } from "./origins.js";
import type { PassContext } from "./pass.js";
import { Sources } from "./unpacking/sources.js";

interface Edge {
  readonly to: Value;
  /** Absent where the layout stays as it is. */
  readonly map?: (layout: Layout) => Layout;
  /** It leads to a tile of another size, and is followed only when no other edge is left. */
  readonly resizes?: boolean;
  /** For a permutation: what each bit of a position in `to` is in the tile that the edge leaves. */
  readonly back?: readonly number[];
}

type Seed = readonly [Value, Layout];

/** Beyond this, it is cheaper to unpack each element of an operand once, and to pass it through shared memory. */
const MAX_REDUNDANCY = 2;

const isCopied = (op: Op | undefined): boolean =>
  (op?.kind === "load" || op?.kind === "gather") && (planOf(op).path ?? "prefetch") !== "prefetch";

/** What the planners of a kernel's groups share. */
interface Kernel {
  readonly analysis: Analysis;
  readonly target: GpuTarget;
  readonly recomputed: ReadonlySet<Value>;
  /** See `broadcastIndices`. */
  readonly indices: ReadonlySet<Value>;
  readonly sources: Sources;
  readonly layouts: Map<Value, Layout>;
}

/** Plans the layouts of the tiles that one group holds. */
class Planner {
  private readonly edges = new Map<Value, Edge[]>();
  /** For a tile that is loaded or stored, the blocking that suits its widest access. */
  private readonly blockings = new Map<Value, Blocking>();
  /** The tiles that go into accumulators, or come out of them. */
  private readonly accumulated: Seed[] = [];
  /** The tiles that the kernel's own `wgmma` read from registers. */
  private readonly leftOperands: Seed[] = [];
  private readonly products: MmaOp[] = [];
  private readonly tiles: Value[] = [];
  private readonly uses = new Map<Value, Use[]>();
  /** How many loops enclose the operation that is being collected. */
  private depth = 0;

  constructor(
    private readonly kernel: Kernel,
    private readonly group: Group,
  ) {}

  plan(block: Block): void {
    const { layouts, target } = this.kernel;
    this.collect(block);
    this.spread([...this.accumulated, ...this.seedsOfProducts()]);
    this.spread(this.leftOperands);
    if (!target.loadMatrices) this.seedOperandLoads();
    const merit = (value: Value): number => 32 * elementCount(value.shape) + (this.blockings.get(value)?.vector ?? 0);
    const candidates = this.tiles.map((value) => ({ value, merit: merit(value) })).sort((a, b) => b.merit - a.merit);
    for (const { value } of candidates) if (!layouts.has(value)) this.spread([[value, this.seedOf(value)]]);
  }

  private isRecomputed(value: Value): boolean {
    return this.kernel.recomputed.has(value);
  }

  /** The layout that the tile would choose by itself. */
  private ownLayoutOf(value: Value): Layout {
    return blockedLayout(this.group, this.blockings.get(value) ?? plainBlocking(value));
  }

  /** The tile's own layout, adapted to the uses of all the tiles that will share it. */
  private seedOf(seed: Value): Layout {
    const layout = this.ownLayoutOf(seed);
    const uses: Use[] = [];
    // For each of those tiles, what the bits of its positions are in the seed's.
    const reached = new Map([[seed, singleBits(layout.mask)]]);
    for (const [value, toSeed] of reached) {
      for (const use of this.uses.get(value) ?? []) uses.push({ ...use, bits: apply(toSeed, use.bits) });
      for (const { to, resizes, back } of this.edges.get(value) ?? []) {
        if (!resizes && !reached.has(to)) reached.set(to, back?.map((bit) => apply(toSeed, bit)) ?? toSeed);
      }
    }
    return (
      this.unpackedLayoutOf(seed, uses) ?? adaptLayout(layout, this.blockings.get(seed) ?? plainBlocking(seed), uses)
    );
  }

  /** For a tile that no access of its own has a say in: each thread unpacks the vectors that it loads. */
  private unpackedLayoutOf(tile: Value, uses: readonly Use[]): Layout | undefined {
    const source = this.blockings.has(tile) ? undefined : this.kernel.sources.packedSourceOf(tile);
    if (!source) return undefined;
    const { op, bases } = source;
    const inSource = uses.map((use) => ({ ...use, bits: apply(bases, use.bits) }));
    const packed = adaptLayout(blockedLayout(this.group, planOf(op)), planOf(op), inSource);
    const back = (base: number): number => 1 << bases.indexOf(base);
    return packed.copyMask === 0
      ? new Layout(positionMask(tile.shape), packed.lane.map(back), packed.warp.map(back))
      : undefined;
  }

  private noteUse(value: Value, kind: Use["kind"], bits: number): void {
    const uses = this.uses.get(value) ?? [];
    uses.push({ kind, bits, depth: this.depth });
    this.uses.set(value, uses);
  }

  private link(from: Value, edge: Edge): void {
    if (this.isRecomputed(from) || this.isRecomputed(edge.to) || elementCount(edge.to.shape) === 1) return;
    const edges = this.edges.get(from);
    if (edges) edges.push(edge);
    else this.edges.set(from, [edge]);
  }

  /** These share a layout. */
  private unite(values: readonly Value[]): void {
    const [first, ...rest] = values.filter((value) => !this.isRecomputed(value));
    for (const other of rest) {
      this.link(first, { to: other });
      this.link(other, { to: first });
    }
  }

  /** `small` lacks the bits `dropped` of `large`. */
  private project(large: Value, small: Value, dropped: number): void {
    this.link(large, { to: small, map: (layout) => layout.without(dropped), resizes: true });
  }

  private collect(block: Block): void {
    for (const op of block.ops) {
      if (isGpuOp(op, "roles", "asThreads")) {
        blocksOf(op).forEach((body, i) => new Planner(this.kernel, groupWithin(this.group, op, i)).plan(body));
      } else if (!("combine" in op)) {
        const loops = op.kind === "for" || op.kind === "while" ? 1 : 0;
        this.depth += loops;
        for (const nested of blocksOf(op)) this.collect(nested);
        this.depth -= loops;
      }
      if (op.kind === "mma") this.products.push(op);
      if (isGpuOp(op, "load", "store") && isAccumulator(op.piece) && !op.ownRow) {
        const layout = accumulatorLayout(op.piece, this.group) as Layout;
        this.accumulated.push([op.name === "load" ? op.results[0] : op.value, layout]);
      }
      if (isGpuOp(op, "wgmma") && !isPiece(op.a)) this.leftOperands.push([op.a, leftLayoutOf(op)]);
      if (isMemoryOp(op)) this.noteAccess(accessedTile(op), planOf(op));
      this.connect(op);
      for (const result of op.results) {
        if (elementCount(result.shape) > 1 && !this.isRecomputed(result)) this.tiles.push(result);
      }
    }
  }

  private noteAccess(value: Value, plan: AccessPlan): void {
    if (plan.vector > (this.blockings.get(value)?.vector ?? 0)) this.blockings.set(value, plan);
  }

  /** Where each thread holds the whole axis of a shifted tile, it can hold that of the result too. */
  private connectShift({ source, axis, results: [result] }: TakeOp): void {
    const [from, to] = [source, result].map(({ shape }) => axisMask(shape, axis));
    const map = (layout: Layout): Layout =>
      from & ~layout.registerMask ? this.ownLayoutOf(result) : layout.without(from).withRegisters(to);
    this.noteUse(source, "slice", from);
    if (elementCount(source.shape) >= elementCount(result.shape)) this.link(source, { to: result, map, resizes: true });
  }

  /** Indices that are computed anew for each access follow its layout, but do not pass it on to another. */
  private connectIndexed(op: GatherOp | ScatterOp | AtomicOp): void {
    const tiles = [...op.results, ...operandsOf(op).filter((value) => value.shape.length > 0)];
    const leader = accessedTile(op);
    const followers = this.isRecomputed(leader) ? [] : tiles.filter((tile) => this.kernel.indices.has(tile));
    this.unite(tiles.filter((tile) => !followers.includes(tile)));
    for (const to of followers) this.link(leader, { to });
  }

  private connect(op: Op): void {
    const [result] = op.results;
    switch (op.kind) {
      case "map":
        return this.unite([result, ...op.args]);
      case "inlinePtx":
        if (op.pack > 1) this.noteUse(result ?? op.args.at(0) ?? op.mask, "slice", packMask(op));
        return this.unite([...op.results, ...operandsOf(op)]);
      case "call":
        return this.unite([...op.results, ...operandsOf(op)]);
      case "reshape":
      case "assume":
        return this.unite([result, op.source]);
      case "permute": {
        const there = permutationMap(op.source.shape, op.order);
        const back = permutationMap(result.shape, inverseOrder(op.order));
        this.link(op.source, { to: result, map: (layout) => layout.permuted(there), back });
        return this.link(result, { to: op.source, map: (layout) => layout.permuted(back), back: there });
      }
      case "broadcast": {
        const added = broadcastMask(op.source.shape, result.shape);
        this.noteUse(result, "broadcast", added);
        return this.project(result, op.source, added);
      }
      case "slice": {
        // Bytes that wait in shared memory can be read in whichever layout they are unpacked into.
        if (op.source.dtype === "u8" && isCopied(this.kernel.analysis.definitionOf(op.source))) return undefined;
        const dropped = pieceMask(op.source.shape, op.axis, result.shape[op.axis]);
        this.noteUse(op.source, "slice", dropped);
        const map = (layout: Layout): Layout =>
          slicesInPlace(layout, dropped) ? layout.without(dropped) : this.ownLayoutOf(result);
        return this.link(op.source, { to: result, map, resizes: true });
      }
      case "concat": {
        const added = pieceMask(result.shape, op.axis, op.parts[0].shape[op.axis]);
        this.noteUse(result, "slice", added);
        return op.parts.forEach((part) => this.project(result, part, added));
      }
      case "take":
        if (op.shift !== undefined) this.connectShift(op);
        return this.unite([result, op.indices]);
      case "reduce": {
        const [input] = op.inputs;
        const folded = axesMask(input.shape, op.axes);
        this.unite(op.inputs);
        this.noteUse(input, "fold", folded);
        return op.results.forEach((each) => this.project(input, each, folded));
      }
      case "scan":
        this.noteUse(result, "fold", axesMask(result.shape, [op.axis]));
        return this.unite([...op.inputs, ...op.results]);
      case "mma":
        return this.unite([result, op.acc]);
      case "gather":
      case "scatter":
      case "atomic":
        return this.connectIndexed(op);
      case "if":
        return op.results.forEach((each, i) => this.unite([each, op.then.yields[i], op.otherwise.yields[i]]));
      case "for":
      case "while": {
        const params = op.body.params.slice(op.kind === "for" ? 1 : 0);
        const yields = op.body.yields.slice(op.kind === "for" ? 0 : 1);
        return op.results.forEach((each, i) => this.unite([params[i], yields[i], each, op.inits[i]]));
      }
      default:
        return undefined;
    }
  }

  /** If such a tile must change its layout, it should do so while it is still packed. */
  private isUnpacked(value: Value): boolean {
    return this.kernel.sources.packedSourceOf(value) !== undefined;
  }

  private seedsOfProducts(): Seed[] {
    const isLoaded = (op: Op): boolean => op.kind === "load" || isCopied(op);
    const seeds: Seed[] = [];
    for (const op of this.products) {
      const plan = productPlanOf(op);
      seeds.push([op.results[0], plan.accumulator]);
      // What is computed from tiles in shared memory is computed where the instruction wants it, and never goes back.
      for (const input of inputsOf(op)) {
        const layout = plan[input];
        const value = inputOf(op, input);
        // Metadata and scales are so small that each thread had better load its own than wait at a barrier for them.
        const isSource = input === "a" || input === "b" ? isCopied : isLoaded;
        if (!layout) continue;
        const isMadeInPlace = this.isUnpacked(value)
          ? this.kernel.sources.redundancyIn(value, layout) <= MAX_REDUNDANCY
          : isMadeFrom(this.kernel, value, isSource, "only");
        if (isMadeInPlace) seeds.push([value, layout]);
      }
    }
    return seeds;
  }

  /** Where shared memory cannot transpose an operand as it is read, each thread loads a block that it can transpose. */
  private seedOperandLoads(): void {
    const operands = this.products.flatMap((op) =>
      (["a", "b"] as const).flatMap((side): Seed[] => {
        const layout = productPlanOf(op)[side];
        return layout ? [[op[side], layout]] : [];
      }),
    );
    const wanted = new Map<Value, Layout>();
    this.spread(operands, wanted);
    for (const [value, blocking] of this.blockings) {
      const isOperand = wanted.has(value) && this.kernel.analysis.definitionOf(value)?.kind === "load";
      if (isOperand) this.spread([[value, blockedLayout(this.group, blocking, wanted.get(value))]]);
    }
  }

  /** Breadth first, and along the edges that resize a tile only when there are no others left. */
  private spread(seeds: readonly Seed[], layouts = this.kernel.layouts): void {
    const near: Value[] = [];
    const far: (readonly [Edge, Layout])[] = [];
    const assign = (value: Value, layout: Layout): void => {
      if (layouts.has(value)) return;
      layouts.set(value, layout);
      near.push(value);
    };
    const follow = ({ to, map }: Edge, layout: Layout): void => {
      if (!layouts.has(to)) assign(to, map ? map(layout) : layout);
    };
    for (const [value, layout] of seeds) assign(value, layout);
    let i = 0;
    let j = 0;
    while (i < near.length || j < far.length) {
      if (i === near.length) {
        follow(...far[j++]);
        continue;
      }
      const value = near[i++];
      const layout = layouts.get(value) as Layout;
      for (const edge of this.edges.get(value) ?? []) {
        if (edge.resizes) far.push([edge, layout]);
        else follow(edge, layout);
      }
    }
  }
}

export function assignLayouts(program: BlockProgram, { target }: PassContext): BlockProgram {
  const recomputed = recomputedTiles(program.body);
  const layouts = new Map<Value, Layout>();
  const analysis = new Analysis(program);
  const indices = broadcastIndices(program.body, analysis, recomputed);
  const kernel = { analysis, target, recomputed, indices, sources: new Sources(program, target), layouts };
  new Planner(kernel, program.group).plan(program.body);
  const placed = (value: Value): Value => {
    const layout = layouts.get(value);
    return layout && layout.mask !== 0 && !recomputed.has(value) && !indices.has(value)
      ? inLayout(value, layout)
      : value;
  };
  return { ...program, body: copyBlock(program.body, new Map(), placed) };
}
