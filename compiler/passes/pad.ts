/**
 * Rounds every extent up to a power of two. The added elements may hold anything: each operation through which they
 * could reach memory or a real element masks them first, unless they are known to be harmless already.
 */
import type { Scalar } from "../../core/dtypes.js";
import { kernelError } from "../diagnostics/index.js";
import { isScaled, type ScaledMmaOp } from "../ir/products.js";
import { newValue } from "../ir/tile.js";
import type { Op, ReduceOp, ScanOp, Shape, TiledAxis, TileProgram, Value } from "../ir/tile.js";
import { padded, paddedType } from "../ir/padded.js";
import { isGpuOp, mapOperands, operandsOf, someOp } from "../ir/walk.js";
import { combiningFunction, identityOf } from "../ir/combine.js";
import { ELEMENT_OPS, isPrimitive } from "../ir/elementwise/index.js";
import { matchingAxes } from "./fold/shapes.js";
import { padConcat, padReshape, padSlice } from "./pad-moves.js";
import { rewrite, type Rewriter, type Rule } from "./rewriter.js";

const isOdd = ({ shape }: Value): boolean => shape.some((extent) => padded(extent) !== extent);

/** For each axis of a tile: what every element in the padding of that axis holds, where that is known. */
type Fills = readonly (Scalar | undefined)[];

/** Its methods take the old program's operations and values, which have the user's shapes. */
class Padder {
  constructor(
    private readonly b: Rewriter,
    private readonly fills: Map<Value, Fills>,
  ) {}

  fillsOf(op: Op): Fills {
    const of = (value: Value): Fills => this.fills.get(value) ?? [];
    const [{ dtype, shape }] = op.results;
    switch (op.kind) {
      case "constant":
        return shape.map(() => op.value);
      case "load":
        return shape.map(() => this.b.constantOf(this.b.resolve(op.padding)));
      case "gather":
        return of(op.padding);
      case "broadcast":
        return of(op.source).map((fill, axis) => (op.source.shape[axis] > 1 ? fill : undefined));
      case "permute":
        return op.order.map((axis) => of(op.source)[axis]);
      case "reshape":
        return matchingAxes(op.source.shape, shape)?.map((axis) => of(op.source)[axis]) ?? [];
      case "map":
        // Only primitives give the same on every device.
        if (!isPrimitive(op.fn)) return [];
        return shape.map((_, axis) => {
          const args = op.args.map((arg) => of(arg)[axis]);
          if (!args.every((arg) => arg !== undefined)) return undefined;
          return ELEMENT_OPS[op.fn].meaning(op.args[args.length - 1].dtype, dtype)(...args);
        });
      default:
        return [];
    }
  }

  /** True for the elements that are outside the padding of all these axes. */
  private realElements(shape: Shape, axes: readonly number[]): Value {
    const { b } = this;
    const full = shape.map(padded);
    const inside = (axis: number): Value => b.apply("lt", b.iota("i32", full, axis), shape[axis]);
    return axes.reduce((mask, axis) => b.map("and", mask, inside(axis)), b.constant("bool", 1, full));
  }

  /** Whether the value is a square or an absolute value. */
  private isMagnitude(value: Value): boolean {
    const { b } = this;
    const factors = b.operandsOf("mul", b.resolve(value));
    return factors ? factors[0] === factors[1] : b.operandsOf("abs", b.resolve(value)) !== undefined;
  }

  /** The padded value, with `fill` in the padding of these axes. */
  private filled(value: Value, axes: readonly number[], fill: Scalar): Value {
    const known = this.fills.get(value) ?? [];
    // Adding 0 to -0 gives 0, so 0 stands for -0, the identity of a sum, only where no element can be -0.
    const signMatters = Object.is(fill, -0) && !this.isMagnitude(value);
    const holdsFill = (held: Scalar | undefined): boolean =>
      signMatters ? Object.is(held, fill) : held !== undefined && held >= fill && held <= fill;
    const mask = this.realElements(
      value.shape,
      axes.filter((axis) => !holdsFill(known[axis])),
    );
    return this.b.apply("select", mask, this.b.resolve(value), fill);
  }

  /** Fills the padding with the identity of `combine`. Where that is unknown, each element gets a flag instead. */
  private fold(op: ReduceOp | ScanOp, axes: readonly number[]): readonly Value[] | undefined {
    const { b } = this;
    const [{ dtype, shape }] = op.inputs;
    if (axes.every((axis) => padded(shape[axis]) === shape[axis])) return undefined;
    const identity = identityOf(combiningFunction(op.combine), dtype);
    if (identity !== undefined) return b.keep({ ...op, inputs: [this.filled(op.inputs[0], axes, identity)] });

    const count = op.inputs.length;
    const earlier = op.combine.params.slice(0, count);
    const later = op.combine.params.slice(count);
    const [hasEarlier, hasLater] = [0, 1].map(() => newValue({ dtype: "bool", shape: [] }));
    const combine = b.block([...earlier, hasEarlier, ...later, hasLater], () => {
      // Two added elements are combined too, which keeps a commutative `combine` so.
      const isAlike = b.map("eq", hasEarlier, hasLater);
      const choose = (both: Value, i: number): Value =>
        b.map("select", isAlike, both, b.map("select", hasLater, later[i], earlier[i]));
      return [...b.inline(op.combine, op.combine.params).map(choose), b.map("or", hasEarlier, hasLater)];
    });
    const results = op.results.map(b.retyped);
    const inputs = [...op.inputs.map(b.resolve), this.realElements(shape, axes)];
    b.add({ ...op, inputs, combine, results: [...results, newValue({ dtype: "bool", shape: results[0].shape })] });
    return results;
  }

  /** Whether every element of this padded value comes from a tensor. Its padding is then what a slice has cut off. */
  private isLoadedWhole(value: Value): boolean {
    const op = this.b.definitionOf(value);
    if (op?.kind === "reshape" || op?.kind === "permute") return this.isLoadedWhole(op.source);
    return op?.kind === "load" && op.axes.every(({ extent }) => extent === undefined);
  }

  /**
   * The added scales may be anything but NaN, or negative. Loaded scales past the last column reach only the padding of the
   * sum, so they stay, and the tensor cores can read the tile where it lands.
   */
  private paddedScales({ aScales, bScales }: ScaledMmaOp): Pick<ScaledMmaOp, "aScales" | "bScales"> {
    const harmless = (scales: Value, axes: readonly number[]): Value => {
      const known = this.fills.get(scales)?.find((fill) => fill !== undefined);
      return this.filled(scales, axes, known !== undefined && known >= 0 ? known : 1);
    };
    const axes = [...bScales.shape.keys()];
    return {
      aScales: harmless(aScales, [...aScales.shape.keys()]),
      bScales: harmless(bScales, this.isLoadedWhole(this.b.resolve(bScales)) ? axes.slice(0, -1) : axes),
    };
  }

  private limited(axes: readonly TiledAxis[], shape: Shape): TiledAxis[] {
    return axes.map((axis, i) => (padded(shape[i]) === shape[i] ? axis : { ...axis, extent: shape[i] }));
  }

  pad(original: Op): Value | readonly Value[] | undefined {
    const { b } = this;
    const op = mapOperands(original, b.resolve);
    const [result] = op.results;
    const [first, second] = operandsOf(original);
    switch (op.kind) {
      case "load":
        return b.keep({ ...op, axes: this.limited(op.axes, result.shape) });
      case "store":
        return b.keep({ ...op, axes: this.limited(op.axes, (original as typeof op).value.shape) });
      case "gather":
      case "scatter":
      case "inlinePtx":
      case "call":
      case "atomic": {
        const { shape } = (original as typeof op).mask;
        return b.keep({ ...op, mask: b.map("and", op.mask, this.realElements(shape, [...shape.keys()])) });
      }
      case "mma": {
        const rank = result.shape.length;
        if (!isOdd(first) && !isOdd(second)) return undefined;
        const extents = [result.shape[rank - 2], result.shape[rank - 1], second.shape[rank - 2]] as const;
        const inputs = { a: this.filled(first, [rank - 1], 0), b: this.filled(second, [rank - 2], 0) };
        return b.keep({ ...op, ...inputs, ...(isScaled(original) && this.paddedScales(original)), extents });
      }
      case "reduce":
        return this.fold(original as typeof op, op.axes);
      case "scan":
        return op.reverse ? this.fold(original as typeof op, [op.axis]) : undefined;
      case "take":
        return b.keep({ ...op, source: this.filled(first, [op.axis], 0) });
      case "reshape":
        return padReshape(b, op.source, first.shape, result.shape);
      case "slice":
        return padSlice(b, op.source, op.axis, op.start, result.shape[op.axis]);
      case "concat": {
        const lengths = operandsOf(original).map(({ shape }) => shape[op.axis]);
        return padConcat(b, op.parts, lengths, op.axis);
      }
      case "gpu": {
        const odd = [...operandsOf(original), ...op.results].find(isOdd);
        // A piece keeps its extents, and emission leaves out the padding of a tile that goes in or out of one.
        if (!odd || isGpuOp(op, "load", "store", "tmaLoad", "tmaStore", "wgmma")) return undefined;
        const message = `${op.name} needs extents that are powers of two, not [${odd.shape.join(", ")}]`;
        throw kernelError("odd-shape", message, op.span);
      }
      default:
        return undefined;
    }
  }
}

export function padShapes(program: TileProgram): TileProgram {
  if (!someOp(program.body, (op) => op.kind === "slice" || op.kind === "concat" || op.results.some(isOdd)))
    return program;
  const fills = new Map<Value, Fills>();
  const rule: Rule = (_, b, original) => {
    const padder = new Padder(b, fills);
    if (original.results.length === 1) fills.set(original.results[0], padder.fillsOf(original));
    return padder.pad(original);
  };
  return rewrite(program, rule, paddedType);
}
