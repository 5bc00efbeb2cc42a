/** What a kernel's parameters stand for: its arguments, by their types, and its constants. */
import { bytesOf, isBigInteger, isFloat, isInteger, type DTypeName } from "../../core/dtypes.js";
import { unreachable } from "../../core/errors.js";
import type { ScalarSource } from "../artifact.js";
import { newValue, type Param, type Value } from "../ir/tile.js";
import type { KernelDefinition } from "../api/kernel.js";
import { isOptionName, isReservedName } from "../api/options.js";
import { ALIGNMENT, type ArgumentType, type Slot, type TensorType } from "../signature.js";
import type { Constants } from "./captures.js";
import { at } from "./evaluate/code.js";
import { OLD_TARGET_HINT } from "./evaluate/expressions.js";
import { assignVariable, readVariable } from "./evaluate/variables.js";
import { Fault } from "./fault.js";
import { namesIn, type Binding, type FunctionNode, type ObjectPattern } from "./syntax/tree.js";
import type { Tracer } from "./tracer.js";
import { castExplicitly, convert } from "./values/convert.js";
import { checkLength, isIndex, newArray, newObject } from "./values/objects.js";
import { isBigInt } from "./values/promotion.js";
import type { Scope } from "./values/scope.js";
import { isNumeric, Tile, type Numeric, type Term } from "./values/terms.js";
import { TensorView } from "./values/view.js";

export interface KernelParameters {
  /** Those that take arguments. */
  readonly positional: readonly (Binding | undefined)[];
  readonly constants?: ObjectPattern;
}

export function parametersOf({ parameters: { items, rest } }: FunctionNode): KernelParameters {
  const last = items.at(-1)?.target;
  return last?.kind === "objectPattern" && !rest
    ? { positional: items.slice(0, -1), constants: last }
    : { positional: items };
}

const plural = (count: number, noun: string): string => `${count} ${noun}${count === 1 ? "" : "s"}`;

export function checkArgumentCount(t: Tracer, node: FunctionNode, count: number): void {
  const { positional, constants } = parametersOf(node);
  if (count > positional.length && !node.parameters.rest) {
    const hint = constants
      ? "constants go in the options: launch(k, grid, args, { constants })"
      : "pass one for each parameter";
    t.fail("argument-count", `the kernel takes ${plural(positional.length, "argument")}, but got ${count}`, hint);
  }
  // Below ES2015, a destructured parameter becomes a plain one with a name like this.
  const last = positional.at(-1)?.target;
  if (
    !constants &&
    count < positional.length &&
    last?.kind === "name" &&
    /^_([a-z]|ref\d*)$/.test(last.name) &&
    node.variables.length > 0
  ) {
    t.fail(
      "old-target",
      "the kernel was built for a target below ES2022, which removed its constants",
      OLD_TARGET_HINT,
    );
  }
}

const quoted = (names: readonly string[]): string => names.map((name) => `\`${name}\``).join(", ");

function blamingMissingConstants(fault: Fault, pattern: ObjectPattern | undefined, given: Constants): Fault {
  const required = pattern && { ...pattern, properties: pattern.properties.filter(({ fallback }) => !fallback) };
  const missing = required ? constantNames(required).filter((name) => given[name] === undefined) : [];
  if (missing.length === 0) return fault;
  const hint = `no value was given for ${quoted(missing)}: use \`constants\` in a launch, -D on the command line, or a default`;
  return new Fault(fault.code, fault.message, fault.span, { ...fault.advice, hint });
}

/** Whether a parameter is optional is erased with its type, so too few arguments show only once one is used. */
export function blamingMissingArguments(node: FunctionNode, count: number, given: Constants, run: () => void): void {
  try {
    run();
  } catch (error) {
    if (!(error instanceof Fault) || !/\bundefined$/.test(error.message)) throw error;
    const { positional, constants } = parametersOf(node);
    const missing = positional.slice(count).flatMap((each) => (each?.fallback ? [] : namesIn(each?.target)));
    if (missing.length === 0) throw blamingMissingConstants(error, constants, given);
    throw new Fault(
      "argument-count",
      `the kernel takes ${plural(positional.length, "argument")}, but got ${count}`,
      error.span,
      { notes: [error.message], hint: `pass ${quoted(missing)} too` },
    );
  }
}

/** The dtypes that a kernel's `parameters` option gives, by position. */
export function declaredDTypes(
  t: Tracer,
  positional: KernelParameters["positional"],
  parameters: KernelDefinition["parameters"] = {},
): Map<number, DTypeName> {
  const names = positional.map((each) => (each?.target.kind === "name" ? each.target.name : undefined));
  const positionOf = (key: string): number => {
    const position = isIndex(key) ? Number(key) : names.indexOf(key);
    if (position >= 0 && position < names.length) return position;
    t.fail(
      "bad-option",
      `the option \`parameters\` names \`${key}\`, but the kernel has no such parameter`,
      `its parameters are ${names.join(", ")}; where a minifier renames them, give positions, as in { 2: f32 }`,
    );
  };
  return new Map(Object.entries(parameters).map(([key, dtype]) => [positionOf(key), dtype]));
}

/** A bigint stays one in either dtype that can stand for it. */
function castAsDeclared(t: Tracer, term: Numeric, dtype: DTypeName): Term {
  const cast = castExplicitly(t, term, dtype);
  const staysBigInt = cast instanceof Tile && isBigInt(term) && isBigInteger(dtype);
  return staysBigInt ? new Tile(cast.value, false, undefined, "bigint") : cast;
}

/** A parameter's default takes the declared dtype, as an argument does. */
export function castDefaults(
  t: Tracer,
  scope: Scope,
  positional: KernelParameters["positional"],
  declared: ReadonlyMap<number, DTypeName>,
): void {
  for (const [position, dtype] of declared) {
    const { target, fallback } = positional[position] ?? {};
    if (!fallback || target?.kind !== "name") continue;
    const term = readVariable(t, scope, target.name);
    if (isNumeric(term)) assignVariable(t, scope, target.name, castAsDeclared(t, term, dtype));
  }
}

/** Makes the program's parameters. Those that go unused are dropped later. */
export class Arguments {
  readonly params: Param[] = [];
  private slots = 0;

  constructor(private readonly t: Tracer) {}

  private param(dtype: DTypeName, source: ScalarSource, name: string, divisor = 1): Value {
    const value = newValue({ dtype, shape: [] }, name);
    this.params.push({ value, source, divisor });
    return value;
  }

  private tensor({ dtype, strides, alignedAddress, alignedSize }: TensorType, slot: Slot, name: string): TensorView {
    const { t } = this;
    const elements = ALIGNMENT / bytesOf(dtype);
    const address = this.param("u64", { kind: "address", slot }, name, alignedAddress ? ALIGNMENT : bytesOf(dtype));
    const roots = strides.map((kind, axis) => {
      const size = this.param(
        t.indexType,
        { kind: "size", slot, axis },
        `${name}_size${axis}`,
        kind === "unit" && alignedSize ? elements : 1,
      );
      const stride =
        kind === "unit"
          ? convert(t, 1, t.indexType)
          : this.param(
              t.indexType,
              { kind: "stride", slot, axis },
              `${name}_stride${axis}`,
              kind === "aligned" ? elements : 1,
            );
      return { size: new Tile(size), stride: new Tile(stride), start: 0, selected: 0, sliced: false };
    });
    return new TensorView(dtype, [slot], new Tile(address), roots, [...roots.keys()]);
  }

  /** A plain number is converted on the host, which keeps the sign of a zero and the bits of a large seed. */
  private declared(type: ArgumentType, name: string, dtype: DTypeName): Term {
    const { t } = this;
    if (type.kind === "tensor" || type.kind === "list") {
      const message = `\`${name}\` is declared as a scalar of ${dtype}, but got ${type.kind === "list" ? "a list" : "a tensor"}`;
      t.fail("bad-argument", message, "`parameters` is for scalars; a tensor has its own dtype");
    }
    if (isInteger(dtype) && (type.kind === "weakFloat" || (type.kind === "scalar" && isFloat(type.dtype)))) {
      const hint = `pass a whole number, or say that it is truncated: ${dtype}(x)`;
      t.fail("cast-needed", `\`${name}\` is declared as ${dtype}, but got a float`, hint);
    }
    const term = this.next(type.kind === "index" || type.kind === "weakFloat" ? { kind: "scalar", dtype } : type, name);
    return term instanceof Tile ? castAsDeclared(t, term, dtype) : term;
  }

  /** The term for the next argument. `dtype` is the one that the kernel declares for it. */
  next(type: ArgumentType, name: string, dtype?: DTypeName): Term {
    if (dtype) return this.declared(type, name, dtype);
    if (type.kind === "list")
      return newArray(
        this.t,
        type.items.map((item, i) => this.next(item, `${name}${i}`)),
      );
    const slot = this.slots++;
    const scalar = (own: DTypeName): Value => this.param(own, { kind: "scalar", slot }, name);
    switch (type.kind) {
      case "tensor":
        return this.tensor(type, slot, name);
      case "scalar":
        return new Tile(scalar(type.dtype), false, undefined, type.bigint ? "bigint" : undefined);
      case "index": {
        const value = scalar(this.t.indexType);
        this.t.wraps.wholeArguments.add(value);
        return this.t.index(value);
      }
      case "weakFloat":
        return new Tile(scalar("f32"), true, scalar("f64"));
      case "absent":
        return undefined;
      default:
        return unreachable(type);
    }
  }
}

export const constantNames = ({ properties }: ObjectPattern): string[] =>
  properties.flatMap(({ key }) => (key.kind === "literal" ? String(key.value) : []));

/** Arrays are copied, since their owner may change them before the next launch. */
function constantAt(t: Tracer, value: unknown, path: readonly string[]): Term {
  if (!Array.isArray(value)) return t.capture(undefined, "constant", JSON.stringify(path));
  checkLength(t, t.capture(undefined, "constant", JSON.stringify([...path, "length"])) as number);
  const items = Array.from(value, (item, i) => constantAt(t, item, [...path, String(i)]));
  const array = newArray(t, items);
  array.isGivenConstant = true;
  return array;
}

/** The object that the kernel's last parameter destructures. */
export function constantsObject(t: Tracer, scope: Scope, pattern: ObjectPattern | undefined, given: Constants): Term {
  const names = pattern ? constantNames(pattern) : [];
  if (pattern) at(t, scope, pattern);
  const reserved = names.find(isReservedName);
  if (reserved)
    t.fail("reserved-constant", `a constant cannot be called \`${reserved}\`, which is a kernel option`, "rename it");
  const entries = Object.entries(given).filter(([, value]) => value !== undefined);
  for (const [name] of entries) {
    if (names.includes(name) || (pattern?.rest && !isReservedName(name))) continue;
    let hint =
      names.length > 0
        ? `its constants are ${names.join(", ")}`
        : "declare constants in a last, destructured parameter: (x, { BLOCK = 1024 }) => ...";
    if (isOptionName(name)) hint = `\`${name}\` is an option: give it beside \`constants\`, not inside`;
    t.fail("unknown-constant", `the kernel has no constant \`${name}\``, hint);
  }
  return newObject(
    t,
    entries.map(([name, value]) => [name, constantAt(t, value, [name])]),
  );
}
