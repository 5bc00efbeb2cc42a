/**
 * The state of a kernel that is being generated. Devices may fuse products and reorder sums, so the generator tracks
 * which floats are small whole numbers and multiplies and sums only those. Every result then has one right value.
 */
import { elementCount, sameShape } from "../../compiler/ir/tile.js";
import { bytesOf, DTYPE_NAMES, isFloat, isSigned, type DTypeName } from "../../core/dtypes.js";
import type { Random } from "./random.js";
import { SMALL, type Statement, type TensorPlan } from "./sample.js";

export type Shape = readonly number[];

export interface Variable {
  readonly name: string;
  readonly dtype: DTypeName;
  readonly shape: Shape;
  /** Every element is whole and at most this in magnitude; infinite if that is not known. */
  readonly bound: number;
  readonly mutable?: boolean;
}

export const MAX_ELEMENTS = 4096;
export const list = (items: readonly unknown[]) => `[${items.join(", ")}]`;

const COMMON: readonly DTypeName[] = ["f32", "f32", "f32", "i32", "i32", "f16", "f16", "bf16"];
const POWERS = [1, 2, 4, 8, 8, 16, 16, 32, 32, 64, 128, 256];
const ODD = [3, 5, 6, 7, 12, 24, 40, 48, 96];

export class Writer {
  readonly tensors: TensorPlan[] = [];
  statements: Statement[] = [];
  variables: Variable[] = [];
  /** Scalars that may index a tensor: from 0 to about 4. */
  counters = ["t.bid(0)"];
  loopDepth = 0;
  depth = 0;
  private readonly used = new Set<Variable>();
  private names = 0;
  /** The kernel is mostly large, aligned products, which is what the specialised paths of a GPU wait for. */
  readonly isTuned: boolean;
  private readonly oddness: number;

  constructor(
    readonly random: Random,
    readonly blocks: number,
    readonly dtypes: readonly DTypeName[] = DTYPE_NAMES,
  ) {
    this.isTuned = random.chance(0.2);
    this.oddness = random.pick([0, 0, 0.15, 0.5]);
  }

  freshName(prefix: string): string {
    return `${prefix}${this.names++}`;
  }

  dtype(): DTypeName {
    return this.random.pick(this.random.chance(0.6) ? COMMON : this.dtypes);
  }

  extent(limit: number): number {
    const extents = (this.random.chance(this.oddness) ? ODD : POWERS).filter((extent) => extent <= limit);
    return extents.length > 0 ? this.random.pick(extents) : 1;
  }

  shape(rank = this.random.pick([1, 2, 2, 2, 3])): number[] {
    let room = this.random.pick([64, 256, 256, 1024, 2048]);
    const extents = Array.from({ length: rank }, () => {
      const extent = this.extent(room);
      room /= extent;
      return extent;
    });
    return this.random.shuffled(extents);
  }

  /** A new tensor of about this shape: as it is, ragged, strided or transposed. */
  tensor(dtype: DTypeName, extents: Shape, content: TensorPlan["content"] = "small"): string {
    const { random } = this;
    const [name, unit] = [this.freshName("x"), 16 / bytesOf(dtype)];
    const style = random.weighted([
      [this.isTuned ? 50 : 5, "aligned"],
      [2, "short"],
      [3, "ragged"],
    ] as const);
    const axes = [...extents.keys()];
    const order = random.chance(0.25) ? random.shuffled(axes) : axes;
    const shape = extents.map((extent, axis) => {
      const step = style !== "ragged" && axis === order.at(-1) ? unit : 1;
      const cut = style === "aligned" ? 0 : random.between(0, Math.floor(extent / 3));
      return Math.ceil((extent - cut) / step) * step;
    });
    const margin = () => (style === "ragged" ? random.pick([0, 0, 1, 3]) : random.pick([0, 0, unit]));
    this.tensors.push({ name, dtype, shape, order, margins: [margin(), margin()], content });
    return name;
  }

  emit(text: string, blocks?: Statement[][]): void {
    this.statements.push({ text, blocks });
  }

  define(dtype: DTypeName, shape: Shape, bound: number, expression: string, mutable = false): Variable {
    const name = this.freshName("v");
    const head = `${mutable ? "let" : "const"} ${name} =`;
    const source = this.freshName("x");
    const extents = shape.length > 0 ? shape : [1];
    this.tensors.push({
      name: source,
      dtype,
      shape: extents,
      order: [...extents.keys()],
      margins: [0, 0],
      content: "small",
    });
    const simpler = `${head} t.load(${source}, ${list(extents.map(() => 0))}, ${list(shape)});`;
    this.statements.push({
      text: `${head} ${expression};`,
      simpler: expression.startsWith("t.load(") ? undefined : simpler,
    });
    const variable = { name, dtype, shape, bound: bound < 2 ** 24 ? bound : Infinity, mutable };
    this.variables.push(variable);
    return variable;
  }

  /** A tile's index along one axis, and how many tiles the tensor should hold for it. */
  index(): [text: string, tiles: number] {
    const counter = this.random.pick([this.counters.at(-1), ...this.counters]);
    return this.random.weighted<[string, number]>([
      [5, ["0", 1]],
      [4, [`${counter}`, 3]],
      [1, [`${counter} - 1`, 2]],
    ]);
  }

  load(dtype: DTypeName, shape: Shape, content: TensorPlan["content"] = "small"): Variable {
    const { random } = this;
    const bound = content === "small" ? SMALL : Infinity;
    if (shape.length === 0)
      return this.define(dtype, [], bound, `t.gather(${this.tensor(dtype, [4], content)}, [${this.index()[0]}])`);
    const indices = shape.map(() => this.index());
    const extents = shape.map((extent, axis) => extent * indices[axis][1]);
    const axis = random.between(0, shape.length - 1);
    const order = random.shuffled([...shape.keys()]);
    const view = random.weighted([
      [6, () => this.tensor(dtype, extents, content)],
      [1, () => `${this.tensor(dtype, extents.toSpliced(axis, 0, 2), content)}.select(${axis}, t.bid(0))`],
      [
        1,
        () =>
          `${this.tensor(dtype, extents, content)}.slice(${axis}, ${random.pick(["s0", "1", "16"])}, ${extents[axis]} - s1)`,
      ],
      [
        1,
        () =>
          `${this.tensor(
            dtype,
            shape.map((_, i) => extents[order.indexOf(i)]),
            content,
          )}.permute(${list(order)})`,
      ],
    ])();
    const padding = random.chance(0.25) ? `, { padding: ${dtype}(1) }` : "";
    const elementIndex = ([text]: [string, number], i: number) =>
      random.pick([`(${text}) * ${shape[i]}`, `${text} + s0`, "-1"]);
    const call = random.chance(0.2)
      ? `t.loadAt(${view}, ${list(indices.map(elementIndex))}`
      : `t.load(${view}, ${list(indices.map(([text]) => text))}`;
    return this.define(dtype, shape, bound, `${call}, ${list(shape)}${padding})`);
  }

  /** A variable in scope that passes the test, most likely a recent one. */
  find(test: (variable: Variable) => boolean): Variable | undefined {
    const found = this.variables.filter(test);
    if (found.length === 0) return undefined;
    const unused = found.filter((variable) => !this.used.has(variable));
    return this.use(this.random.pick(unused.length > 0 && this.random.chance(0.7) ? unused : found));
  }

  use(variable: Variable): Variable {
    this.used.add(variable);
    return variable;
  }

  /** Any tile of at least this rank. */
  operand(rank = 0): Variable {
    const found = this.find(({ shape }) => shape.length >= rank);
    return found ?? this.use(this.load(this.dtype(), this.shape(rank > 1 ? rank : undefined)));
  }

  /** A tile of this very shape. */
  shaped(shape: Shape, dtype = this.dtype()): Variable {
    const found = this.random.chance(0.8) ? this.find((variable) => sameShape(variable.shape, shape)) : undefined;
    return found ?? this.use(this.load(dtype, shape));
  }

  /** A tile that broadcasts to this shape. */
  partner(shape: Shape, dtype = this.dtype()): Variable {
    const fits = ({ shape: own }: Variable) =>
      own.length <= shape.length && own.every((n, i) => n === 1 || n === shape.at(i - own.length));
    const found = this.random.chance(0.7) ? this.find(fits) : undefined;
    const smaller = shape
      .map((extent) => (this.random.chance(0.3) ? 1 : extent))
      .slice(this.random.chance(0.2) ? 1 : 0);
    return found ?? this.use(this.load(dtype, smaller, this.random.chance(0.3) ? "wild" : "small"));
  }

  cast(variable: Variable, dtype: DTypeName): Variable {
    if (variable.dtype === dtype) return variable;
    const { name, shape, bound } = variable;
    const keeps = isFloat(dtype) || isSigned(dtype) || isFloat(variable.dtype);
    // Rounding to a narrow float can make a whole number a quarter larger.
    const widest =
      bytesOf(dtype) >= 4 && dtype !== "tf32" ? bound : bound <= 8 ? bound : bound <= 100 ? 1.25 * bound : Infinity;
    return this.use(this.define(dtype, shape, dtype === "bool" ? 1 : keeps ? widest : Infinity, `${dtype}(${name})`));
  }

  /** The variable, or if it may hold more than whole numbers up to `limit`, one made from its low bits. */
  tamed(variable: Variable, limit: number): Variable {
    const { name, dtype, shape, bound } = variable;
    if (bound <= limit || !isFloat(dtype)) return variable;
    return this.use(this.define(dtype, shape, SMALL, `${dtype}((i32(${name}) & 7) - 3)`));
  }

  /** Writes the variable where no other block does. */
  store({ name, dtype, shape }: Variable): void {
    const { random, blocks } = this;
    const stored = isFloat(dtype) && random.chance(0.2) ? random.pick(["f16", "f32"] as const) : dtype;
    const zeros = shape.map(() => 0);
    if (shape.length === 0) this.emit(`t.scatter(${this.tensor(stored, [blocks + 1])}, [t.bid(0)], ${name});`);
    else if (random.chance(0.6)) {
      this.emit(
        `t.store(${this.tensor(stored, shape.with(0, shape[0] * blocks))}, ${list(["t.bid(0)", ...zeros.slice(1)])}, ${name});`,
      );
    } else {
      const view = `${this.tensor(stored, [blocks, ...shape])}.select(0, t.bid(0))`;
      this.emit(`t.storeAt(${view}, ${list(zeros.map(() => random.pick([0, 0, 0, -1, "s1"])))}, ${name});`);
    }
  }

  /** Runs `fill` as the body of a loop of at most six trips. */
  loop(fill: (counter: string) => void): void {
    const i = this.freshName("k");
    const head = this.random.pick([
      `for (let ${i} = 0; ${i} < s0; ${i}++)`,
      `for (let ${i} = 0; ${i} < 3; ${i}++)`,
      `for (let ${i} = t.bid(0); ${i} <= s1; ${i}++)`,
      `for (let ${i} = s1; ${i} < s0 + 3; ${i} += 2)`,
      `for (let ${i} = s0 - 1; ${i} >= 0; ${i}--)`,
      `for (let ${i} = 1; ${i} <= s0; ${i} *= 2)`,
      `for (let ${i} = 0; ${i} <= (s1 & 3); ${i}++)`,
      `for (let ${i} = t.bid(0); ${i} < s0; ${i} += t.numBlocks(0))`,
      `for (let ${i} = 4; ${i} > s1; ${i} -= (s0 & 1) + 1)`,
    ]);
    this.counters.push(i);
    this.loopDepth++;
    this.emit(head, [this.scope(() => fill(i))]);
    this.loopDepth--;
    this.counters.pop();
  }

  /** Generates a nested scope, and stores whatever it leaves unused. */
  scope(fill: () => void): Statement[] {
    const outer = { statements: this.statements, variables: this.variables };
    [this.statements, this.variables] = [[], [...outer.variables]];
    this.depth++;
    fill();
    for (const variable of this.variables.slice(outer.variables.length)) {
      if (variable.mutable || !this.used.has(variable)) this.store(variable);
    }
    this.depth--;
    const { statements } = this;
    Object.assign(this, outer);
    return statements;
  }
}

export const fitsBudget = (shape: Shape) => elementCount(shape) <= MAX_ELEMENTS && shape.length <= 4;
