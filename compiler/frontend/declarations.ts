/** A kernel's option `parameters`: the dtypes of scalars and the specs of tensors, wherever they lie in its arguments. */
import type { Declaration, KernelDefinition } from "../api/kernel.js";
import { isGroupType, nameOf, partsOf, type Key, type Path } from "../argument-paths.js";
import type { ArgumentType, AxisSize, Signature, SlotType, TensorType } from "../signature.js";
import type { Binding } from "./syntax/tree.js";
import type { Tracer } from "./tracer.js";
import { isIndex } from "./values/objects.js";

/** The parameters that take arguments. */
export type Positional = readonly (Binding | undefined)[];

/** A destructured object has no name of its own, so that its members go by theirs. */
export function parameterName(binding: Binding | undefined, position: number): string {
  if (binding?.target.kind === "name") return binding.target.name;
  return binding?.target.kind === "objectPattern" ? "" : `arg${position}`;
}

export interface Variable {
  readonly name: string;
  readonly path: Path;
  readonly hasDefault: boolean;
}

function variablesOf(binding: Binding | undefined, path: Path): Variable[] {
  const { target, fallback } = binding ?? {};
  if (target?.kind === "name") return [{ name: target.name, path, hasDefault: fallback !== undefined }];
  if (target?.kind === "arrayPattern") return target.items.flatMap((item, i) => variablesOf(item, [...path, i]));
  if (target?.kind !== "objectPattern") return [];
  return target.properties.flatMap((property) =>
    property.key.kind === "literal" ? variablesOf(property, [...path, String(property.key.value)]) : [],
  );
}

/** The variables that the parameters bind, destructured or not. */
export const variablesIn = (positional: Positional): Variable[] =>
  positional.flatMap((binding, position) => variablesOf(binding, [position]));

/** Even without minifying, esbuild turns an `x` that hides another into `x2`, and Rollup into `x$1`. */
function renamedFrom(original: string, variables: readonly Variable[]): Variable | undefined {
  const candidates = variables.filter(
    ({ name }) => name.startsWith(original) && /^([2-9]|[1-9]\d+|\$\d+)$/.test(name.slice(original.length)),
  );
  return candidates.length === 1 ? candidates[0] : undefined;
}

const startsWith = (path: Path, start: Path): boolean =>
  start.length <= path.length && start.every((key, i) => String(key) === String(path[i]));

const greatestCommonDivisor = (a: number, b: number): number => (b === 0 ? a : greatestCommonDivisor(b, a % b));

/** The size that both allow; undefined if there is none. */
function commonSize(a: AxisSize, b: AxisSize): AxisSize | undefined {
  if (a === null || b === null) return a ?? b;
  if (typeof a === "number") return (typeof b === "number" ? a === b : a % b.multipleOf === 0) ? a : undefined;
  if (typeof b === "number") return commonSize(b, a);
  return { multipleOf: (a.multipleOf * b.multipleOf) / greatestCommonDivisor(a.multipleOf, b.multipleOf) };
}

const describeTensor = ({ dtype, strides }: TensorType): string => `a tensor of ${dtype} with rank ${strides.length}`;

export class Declarations {
  /** The longest paths first, so that what is declared for a member comes before what is declared for its group. */
  private readonly entries: { readonly key: string; readonly path: Path; readonly declaration: Declaration }[];

  constructor(
    private readonly t: Tracer,
    private readonly positional: Positional,
    parameters: KernelDefinition["parameters"] = {},
  ) {
    this.entries = Object.entries(parameters)
      .map(([key, declaration]) => ({ key, path: this.pathOf(key), declaration }))
      .reverse()
      .sort((a, b) => b.path.length - a.path.length);
  }

  at(path: Path): Declaration | undefined {
    return this.entries.find((entry) => startsWith(path, entry.path))?.declaration;
  }

  nameAt([position, ...keys]: Path): string {
    return nameOf(parameterName(this.positional[position], position), keys) || `arg${position}`;
  }

  /** The arguments, with the sizes that are declared for them. */
  applyTo(args: Signature["args"]): ArgumentType[] {
    for (const { key, path } of this.entries) this.checkReach(key, path, args[path[0]]);
    return args.map((type, position) => this.applyAt(type, [position]));
  }

  private pathOf(key: string): Path {
    const [first, ...keys] = key.split(".");
    if (isIndex(first) && Number(first) < this.positional.length) return [Number(first), ...keys];
    const variables = variablesIn(this.positional);
    // A minifier renames a destructured member's variable, but not the member.
    const found =
      variables.find(({ name }) => name === first)?.path ??
      variables.find(({ path }) => path[1] === first && path.length === 2)?.path ??
      renamedFrom(first, variables)?.path;
    if (found) return [...found, ...keys];
    this.t.fail(
      "bad-option",
      `the option \`parameters\` names \`${key}\`, but the kernel has no such parameter`,
      `its parameters are ${variables.map(({ name }) => name).join(", ")}; where a minifier renames them, give positions, as in { 2: f32 }`,
    );
  }

  /** A member that an argument lacks may be optional. It is taken for a slip unless the kernel's text has its name. */
  private checkReach(key: string, [, ...keys]: Path, argument: ArgumentType | undefined): void {
    let type = argument;
    for (const step of keys) {
      if (type === undefined || type.kind === "absent") return;
      const part = isGroupType(type) ? partsOf(type).find(([each]) => String(each) === String(step)) : undefined;
      if (!part && !this.mayBeLeftOut(type, step)) {
        this.t.fail(
          "bad-option",
          `the option \`parameters\` names \`${key}\`, but the argument has no \`${step}\``,
          "if the member is optional, pass it as undefined",
        );
      }
      type = part?.[1];
    }
  }

  private mayBeLeftOut(type: ArgumentType, key: Key): boolean {
    if (type.kind !== "object") return isGroupType(type) && isIndex(String(key));
    return this.t.span.source.text.split(/[^\w$]+/).includes(String(key));
  }

  private applyAt(type: ArgumentType, path: Path): ArgumentType {
    const applyToPart = (part: ArgumentType, key: Key): ArgumentType => this.applyAt(part, [...path, key]);
    if (type.kind === "list") return { ...type, items: type.items.map(applyToPart) as TensorType[] };
    if (type.kind === "tuple") return { ...type, items: type.items.map(applyToPart) };
    if (type.kind === "object")
      return { ...type, members: type.members.map(([name, member]) => [name, applyToPart(member, name)]) };
    const declared = this.at(path);
    return typeof declared === "object" && type.kind !== "absent" ? this.withSizes(type, declared, path) : type;
  }

  private withSizes(type: SlotType, declared: TensorType, path: Path): TensorType {
    const refuse = (found: string): never => {
      const message = `\`${this.nameAt(path)}\` is declared as ${describeTensor(declared)}, but got ${found}`;
      this.t.fail("bad-argument", message, "the kernel's option `parameters` has a spec for it");
    };
    if (type.kind !== "tensor") return refuse("a scalar");
    if (type.dtype !== declared.dtype || type.strides.length !== declared.strides.length) refuse(describeTensor(type));
    const sizes = declared.sizes?.map((size, axis) => {
      const common = commonSize(size, type.sizes?.[axis] ?? null);
      return common === undefined ? refuse(`a spec with another size along axis ${axis}`) : common;
    });
    return sizes ? { ...type, sizes } : type;
  }
}
