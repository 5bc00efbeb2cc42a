/** An LLVM function with structured control flow, which moves work out of the loops of a nest as it is built. */
import { LlvmFunction, type TypedValue } from "../llvm/function.js";

/** An `i64`, known now or at run time. */
export type Index = number | string;

interface Scope {
  /** The instructions that were placed in this scope, with their values. */
  readonly known: Map<string, string>;
  /** While an inner scope is open: the line of the branch into it, before which instructions are moved. */
  exit: number;
}

const VALUE_NAMES = /%v\d+/g;

export class LoopBuilder extends LlvmFunction {
  private scopes: Scope[] = [{ known: new Map(), exit: 0 }];
  /** The scope that instructions may move out to. Undefined outside a `nest`. */
  private floor: number | undefined;
  private readonly depths = new Map<string, number>();

  /**
   * Within `build`, each `value` is computed once, and in the outermost scope that has its operands. That includes
   * loads, which LLVM could not move past the stores of the nest: the caller knows that they do not depend on them.
   */
  nest<Result>(build: () => Result): Result {
    const { floor, scopes } = this;
    const outer = scopes[scopes.length - 1];
    this.floor = scopes.length - 1;
    scopes[this.floor] = { known: new Map(), exit: 0 };
    const result = build();
    scopes[scopes.length - 1] = outer;
    this.floor = floor;
    return result;
  }

  override value(instruction: string): string {
    if (this.floor === undefined) return this.pinned(instruction);
    const depth = Math.max(this.floor, ...(instruction.match(VALUE_NAMES) ?? []).map((name) => this.depthOf(name)));
    const scope = this.scopes[depth];
    let name = scope.known.get(instruction);
    if (name !== undefined) return name;
    if (depth === this.scopes.length - 1) {
      name = this.pinned(instruction);
    } else {
      this.depths.set((name = this.freshValue()), depth);
      this.lines.splice(scope.exit, 0, `  ${name} = ${instruction}`);
      for (const shifted of this.scopes.slice(depth)) shifted.exit++;
    }
    scope.known.set(instruction, name);
    return name;
  }

  /** A value that is computed here and nowhere else: it has an effect, or is safe only under the branches around it. */
  override pinned(instruction: string): string {
    const name = this.local();
    this.statement(`${name} = ${instruction}`);
    return name;
  }

  depthOf(index: Index): number {
    return this.depths.get(String(index)) ?? 0;
  }

  private local(): string {
    const name = this.freshValue();
    this.depths.set(name, this.scopes.length - 1);
    return name;
  }

  /** Ends the block with `branch`, and builds what lies behind it. */
  private enter<Result>(branch: string, build: () => Result): Result {
    this.scopes[this.scopes.length - 1].exit = this.lines.length;
    this.statement(branch);
    return this.scoped(build);
  }

  private scoped<Result>(build: () => Result): Result {
    this.scopes.push({ known: new Map(), exit: 0 });
    const result = build();
    this.scopes.pop();
    return result;
  }

  /** Each arm gives values of `types`, and the result is those of the arm that ran. */
  branch(
    condition: string,
    then: () => readonly string[] | void,
    otherwise: () => readonly string[] | void = () => undefined,
    types: readonly string[] = [],
  ): readonly string[] {
    if (condition === "true") return then() ?? [];
    if (condition === "false") return otherwise() ?? [];
    const [yes, no, join] = ["then", "else", "join"].map((role) => this.freshLabel(role));
    const arm = (label: string, build: typeof then) => () => {
      this.start(label);
      const values = build() ?? [];
      this.statement(`br label %${join}`);
      return { values, from: this.block };
    };
    const first = this.enter(`br i1 ${condition}, label %${yes}, label %${no}`, arm(yes, then));
    const arms = [first, this.scoped(arm(no, otherwise))];
    this.start(join);
    return types.map((type, i) =>
      this.pinned(`phi ${type} ${arms.map(({ values, from }) => `[ ${values[i]}, %${from} ]`).join(", ")}`),
    );
  }

  /** Runs `body` if `condition` holds, and again while the first value that it gives does. The rest are carried. */
  repeat(
    condition: string,
    inits: readonly TypedValue[],
    body: (carried: readonly string[]) => readonly string[],
  ): readonly string[] {
    const [head, done] = ["loop", "done"].map((role) => this.freshLabel(role));
    const before = this.block;
    const phi = (i: number, next: string): string =>
      `phi ${inits[i][0]} [ ${inits[i][1]}, %${before} ], [ ${next}, %${this.block} ]`;
    const finals = this.enter(`br i1 ${condition}, label %${head}, label %${done}`, () => {
      this.start(head);
      const carried = inits.map(() => this.local());
      const labelLine = this.lines.length - 1;
      const exitBefore = this.scopes[this.scopes.length - 2].exit;
      const [again, ...nexts] = body(carried);
      this.statement(`br i1 ${again}, label %${head}, label %${done}`);
      const moved = this.scopes[this.scopes.length - 2].exit - exitBefore;
      this.lines.splice(labelLine + moved + 1, 0, ...carried.map((name, i) => `  ${name} = ${phi(i, nexts[i])}`));
      return nexts.map((next, i) => phi(i, next));
    });
    this.start(done);
    return finals.map((instruction) => this.pinned(instruction));
  }

  /** Counts from 0 by `step` while below `end`. A loop that is known to run once is no loop. */
  loop(
    end: Index,
    step: number,
    body: (index: Index, carried: readonly string[]) => readonly string[] | void,
    inits: readonly TypedValue[] = [],
  ): readonly string[] {
    const initial = inits.map(([, value]) => value);
    if (typeof end === "number" && end <= step) return end > 0 ? (body(0, initial) ?? []) : initial;
    return this.repeat(this.less(0, end), [["i64", "0"], ...inits], ([index, ...carried]) => {
      const nexts = body(index, carried) ?? [];
      const following = this.pinned(`add nuw nsw i64 ${index}, ${step}`);
      return [this.less(following, end), following, ...nexts];
    }).slice(1);
  }

  add(a: Index, b: Index): Index {
    if (typeof a === "number" && typeof b === "number") return a + b;
    return a === 0 ? b : b === 0 ? a : this.value(`add i64 ${a}, ${b}`);
  }

  subtract(a: Index, b: Index): Index {
    return typeof b === "number" ? this.add(a, -b) : this.value(`sub i64 ${a}, ${b}`);
  }

  multiply(a: Index, b: Index): Index {
    if (a === 0 || b === 0) return 0;
    if (typeof a === "number" && typeof b === "number") return a * b;
    return a === 1 ? b : b === 1 ? a : this.value(`mul i64 ${a}, ${b}`);
  }

  /** Of a number that is not negative, rounded down. */
  divide(a: Index, b: number): Index {
    return typeof a === "number" ? Math.floor(a / b) : b === 1 ? a : this.value(`udiv i64 ${a}, ${b}`);
  }

  remainder(a: Index, b: number): Index {
    return typeof a === "number" ? a % b : b === 1 ? 0 : this.value(`urem i64 ${a}, ${b}`);
  }

  min(a: Index, b: Index): Index {
    return this.extremum("min", a, b);
  }

  max(a: Index, b: Index): Index {
    return this.extremum("max", a, b);
  }

  private extremum(which: "min" | "max", a: Index, b: Index): Index {
    if (typeof a === "number" && typeof b === "number") return Math[which](a, b);
    return this.call("i64", `llvm.s${which}.i64`, [
      ["i64", `${a}`],
      ["i64", `${b}`],
    ]);
  }

  less(a: Index, b: Index): string {
    return typeof a === "number" && typeof b === "number" ? `${a < b}` : this.value(`icmp slt i64 ${a}, ${b}`);
  }

  /** The conditions that change least often are joined first, so that their part leaves the loops. */
  all(conditions: readonly string[]): string {
    if (conditions.includes("false")) return "false";
    const open = conditions.filter((each) => each !== "true").sort((a, b) => this.depthOf(a) - this.depthOf(b));
    return open.length === 0 ? "true" : open.reduce((a, b) => this.value(`and i1 ${a}, ${b}`));
  }

  /** `pinned`, for a call. */
  pinnedCall(result: string, name: string, args: readonly TypedValue[]): string {
    const { floor } = this;
    this.floor = undefined;
    const value = this.call(result, name, args);
    this.floor = floor;
    return value;
  }
}
