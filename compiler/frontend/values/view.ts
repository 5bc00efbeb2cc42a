/** A tensor in a kernel: an argument, with the views that were taken of it folded into its own axes. */
import type { DTypeName } from "../../../core/dtypes.js";
import type { AccessAxis, TensorRef, Value } from "../../ir/tile.js";
import type { Slot } from "../../signature.js";
import type { Tracer } from "../tracer.js";
import { axisArgument, badArgument, isRecord, listArgument, optionsArgument } from "./arguments.js";
import { orderArgument, scalarIndexArgument } from "./arguments.js";
import { convert, definite } from "./convert.js";
import { newArray } from "./objects.js";
import { arithmetic } from "./operators.js";
import { Builtin, Handle, isArray, Tile, type Numeric, type Term } from "./terms.js";

/** One axis of the argument. */
export interface RootAxis {
  readonly size: Numeric;
  readonly stride: Numeric;
  readonly start: Numeric;
  /** Where it is fixed, if it is not one of the view's axes. */
  readonly selected: Numeric;
  /** Whether `size` and `start` may differ from the argument's own. */
  readonly sliced: boolean;
}

const indices = (t: Tracer, terms: readonly Term[]): Term =>
  newArray(
    t,
    terms.map((term) => (term instanceof Tile ? t.index(convert(t, term, t.indexType)) : term)),
  );

/** Only of a constant: a position that is computed at run time may well be meant to fall outside. */
function warnOfNegative(t: Tracer, position: Term, what: string, effect: string): void {
  if (typeof position !== "number" || position >= 0) return;
  t.warn(
    "negative-index",
    `${t.callee}() does not count from the end: the ${what} ${position} ${effect}`,
    `x.at(...) counts from the end, as does x.shape[axis] - ${-position}; write i32(${position}) to keep this meaning`,
  );
}

const ARITIES = { select: 2, slice: 3, permute: 1, at: Infinity, squeeze: 1 };

const READING = "read elements with t.load or t.gather; t.load(x, [i], []) gives one as a scalar";
const BEFORE_THE_LAUNCH = "use it before or after the launch";

/** The members that only the host's tensors have, with what a kernel does instead. */
const HOST_MEMBERS: ReadonlyMap<string, string> = new Map([
  ...["item", "toList", "toArray", "toArrayAsync", "typedArray"].map((name) => [name, READING] as const),
  ["unsqueeze", "add the axis before the launch, or to a tile with t.expandDims"],
  ["reshape", "reshape the tensor before the launch, or a tile with t.reshape"],
  ["broadcastTo", "broadcast the tensor before the launch, or a tile with t.broadcastTo"],
  ["bitcast", "bitcast the tensor before the launch, or a tile with t.bitcast"],
  ["copyFrom", "write elements with t.store or t.scatter"],
  ...["device", "address", "isContiguous", "isReadOnly", "to", "clone", "dispose"].map(
    (name) => [name, BEFORE_THE_LAUNCH] as const,
  ),
]);

export class TensorView extends Handle {
  constructor(
    readonly dtype: DTypeName,
    readonly slots: readonly Slot[],
    readonly address: Tile,
    readonly roots: readonly RootAxis[],
    /** The position in `roots` of each of the view's axes. */
    readonly axes: readonly number[],
    /** See `TensorRef`. */
    readonly skipped?: Tile,
  ) {
    super();
  }

  get rank(): number {
    return this.axes.length;
  }

  get reference(): TensorRef {
    return { slots: this.slots, dtype: this.dtype, address: this.address.value, skipped: this.skipped?.value };
  }

  override get parts(): readonly Term[] {
    return [
      this.address,
      ...this.roots.flatMap(({ size, stride, start, selected }) => [size, stride, start, selected]),
      ...(this.skipped ? [this.skipped] : []),
    ];
  }

  override withParts([address, ...rest]: readonly Term[]): TensorView {
    const roots = this.roots.map(({ sliced }, i) => {
      const [size, stride, start, selected] = rest.slice(4 * i) as Numeric[];
      return { size, stride, start, selected, sliced };
    });
    return new TensorView(
      this.dtype,
      this.slots,
      address as Tile,
      roots,
      this.axes,
      rest[4 * roots.length] as Tile | undefined,
    );
  }

  override join(other: Handle): TensorView | undefined {
    if (!(other instanceof TensorView) || other.dtype !== this.dtype) return undefined;
    if (other.roots.length !== this.roots.length || String(other.axes) !== String(this.axes)) return undefined;
    const slots = [...new Set([...this.slots, ...other.slots])].sort((a, b) => a - b);
    const roots = this.roots.map((root, i) =>
      other.roots[i].sliced && !root.sliced ? { ...root, sliced: true } : root,
    );
    const unchanged = slots.length === this.slots.length && roots.every((root, i) => root === this.roots[i]);
    return unchanged ? this : this.with(roots, this.axes, slots);
  }

  override describe(): string {
    return `a tensor of ${this.dtype} with rank ${this.rank}`;
  }

  private with(roots: readonly RootAxis[], axes = this.axes, slots = this.slots): TensorView {
    return new TensorView(this.dtype, slots, this.address, roots, axes, this.skipped);
  }

  /** The same tensor, with nothing inside it. */
  emptied(): TensorView {
    return this.with(this.roots.map((root) => ({ ...root, size: 0, sliced: true })));
  }

  /** The axes of an access at `indices`, which has one for each of the view's axes. `spread` shapes a selected index. */
  accessAxes(t: Tracer, indices: readonly Value[], spread = (index: Value) => index): AccessAxis[] {
    const asIndex = (term: Numeric): Value => convert(t, term, t.indexType);
    return this.roots.map(({ size, stride, start, selected, sliced }, root) => ({
      index: indices[this.axes.indexOf(root)] ?? spread(asIndex(selected)),
      size: asIndex(size),
      stride: asIndex(stride),
      ...(sliced && { start: asIndex(start) }),
    }));
  }

  private shape(t: Tracer): Tile[] {
    const zero = convert(t, 0, t.indexType);
    const asIndex = (term: Numeric): Value => convert(t, term, t.indexType);
    const inside = this.roots
      .filter((_, root) => !this.axes.includes(root))
      .map(({ selected, size }) =>
        t.map("and", t.map("le", zero, asIndex(selected)), t.map("lt", asIndex(selected), asIndex(size))),
      );
    const sizes = this.axes.map((root) => asIndex(this.roots[root].size));
    return sizes.map((size) => new Tile(inside.reduce((kept, each) => t.map("select", each, kept, zero), size)));
  }

  private select(t: Tracer, [axisTerm, index]: readonly Term[]): TensorView {
    const root = this.axes[axisArgument(t, axisTerm, this.rank, this.describe())];
    warnOfNegative(t, index, "index", "gives an empty view");
    return this.fixed(root, scalarIndexArgument(t, index, "the index"));
  }

  private fixed(root: number, index: Value): TensorView {
    return this.with(
      this.roots.with(root, { ...this.roots[root], selected: new Tile(index) }),
      this.axes.filter((each) => each !== root),
    );
  }

  private slice(t: Tracer, [axisTerm, startTerm, endTerm]: readonly Term[]): TensorView {
    const root = this.axes[axisArgument(t, axisTerm, this.rank, this.describe())];
    warnOfNegative(t, startTerm, "start", "counts as 0");
    warnOfNegative(t, endTerm, "end", "counts as 0");
    return this.narrowed(t, root, startTerm, endTerm, (bound) => bound);
  }

  /** `resolve` gives the position that a bound stands for, which is then clamped. */
  private narrowed(
    t: Tracer,
    root: number,
    startTerm: Term,
    endTerm: Term,
    resolve: (bound: Value) => Value,
  ): TensorView {
    const before = this.roots[root];
    const [size, offset, zero] = [before.size, before.start, 0].map((term) => convert(t, term, t.indexType));
    const clamp = (value: Value, low: Value): Value =>
      value === low ? low : t.map("min", t.map("max", value, low), size);
    const from = clamp(resolve(scalarIndexArgument(t, startTerm, "the start")), zero);
    const to = endTerm === undefined ? size : clamp(resolve(scalarIndexArgument(t, endTerm, "the end")), from);
    const start = new Tile(offset === zero ? from : t.map("add", offset, from));
    const length = new Tile(from === zero ? to : t.map("sub", to, from));
    return this.with(this.roots.with(root, { ...before, start, size: length, sliced: true }));
  }

  private permute(t: Tracer, [order]: readonly Term[]): TensorView {
    return this.with(
      this.roots,
      orderArgument(t, order, this.rank, this.describe()).map((axis) => this.axes[axis]),
    );
  }

  /** The position along an axis that an index stands for, where a negative one counts from the end. */
  private fromEnd(t: Tracer, root: number, index: Value): Value {
    const zero = convert(t, 0, t.indexType);
    const isNegative = t.map("lt", index, zero);
    if (t.known(isNegative) === 0) return index;
    const counted = t.map("add", index, convert(t, this.roots[root].size, t.indexType));
    return t.known(isNegative) === 1 ? counted : t.map("select", isNegative, counted, index);
  }

  private at(t: Tracer, given: readonly Term[]): TensorView {
    if (given.length > this.rank) {
      t.fail(
        "rank-mismatch",
        `at() got ${given.length} indices for ${this.describe()}`,
        "give at most one for each axis",
      );
    }
    return given.reduce<TensorView>((view, term, axis) => {
      const root = this.axes[axis];
      const resolve = (index: Value): Value => this.fromEnd(t, root, index);
      if (!isRecord(definite(t, term))) return view.fixed(root, resolve(scalarIndexArgument(t, term, "each index")));
      const { start, end } = optionsArgument(t, term, ["start", "end"]);
      const isWhole = start === undefined && end === undefined;
      return isWhole ? view : view.narrowed(t, root, start ?? 0, end, resolve);
    }, this);
  }

  private squeeze(t: Tracer, [given]: readonly Term[]): TensorView {
    if (given === undefined) {
      const message = "squeeze() with no axis is for the host, since a kernel must know the rank at compile time";
      t.fail("bad-axis", message, "name the axis, as in x.squeeze(0)");
    }
    const terms = isArray(definite(t, given)) ? listArgument(t, given, "the axes") : [given];
    const axes = terms.map((term) => axisArgument(t, term, this.rank, this.describe()));
    if (new Set(axes).size < axes.length) {
      t.fail("bad-axis", "squeeze() got the same axis twice", "name each axis once");
    }
    return axes.reduce<TensorView>((view, axis) => {
      const root = this.axes[axis];
      const size = convert(t, this.roots[root].size, t.indexType);
      const known = t.known(size);
      if (known !== undefined && Number(known) !== 1) {
        t.fail(
          "shape-mismatch",
          `cannot squeeze axis ${axis}, whose size is ${known}`,
          "only an axis of size 1 can go",
        );
      }
      // This position is inside the axis only if the size is 1. Otherwise the view is empty.
      return view.fixed(root, t.map("sub", convert(t, 1, t.indexType), size));
    }, this);
  }

  private size(t: Tracer): Numeric {
    const sizes = this.shape(t).map((size): Numeric => t.index(size.value));
    if (sizes.length === 0) return t.index(convert(t, 1, t.indexType));
    return sizes.reduce((product, size) => arithmetic(t, "*", product, size));
  }

  override member(t: Tracer, key: string): Term {
    switch (key) {
      case "dtype":
        return t.capture(undefined, "dtype", this.dtype);
      case "shape":
        return indices(t, this.shape(t));
      case "size":
        return this.size(t);
      case "strides":
        return indices(
          t,
          this.axes.map((root) => this.roots[root].stride),
        );
      case "select":
      case "slice":
      case "permute":
      case "at":
      case "squeeze":
        return new Builtin(key, (tracer, args) => this[key](tracer, args), ARITIES[key]);
    }
    const instead = HOST_MEMBERS.get(key);
    if (instead) t.fail("type-mismatch", `a tensor's \`${key}\` is for the host, and not for a kernel`, instead);
    t.fail(
      "type-mismatch",
      `in a kernel, a tensor has no property \`${key}\``,
      "it has shape, size, strides, dtype, at, select, slice, squeeze and permute; read its elements with t.load or t.gather",
    );
  }
}

export function tensorArgument(t: Tracer, term: Term): TensorView {
  const tensor = definite(t, term);
  if (tensor instanceof TensorView) return tensor;
  return badArgument(
    t,
    "the first argument",
    "a tensor",
    tensor,
    "pass a tensor parameter of the kernel, or a view of one",
  );
}
