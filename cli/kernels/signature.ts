/** The signature that a kernel is compiled under when there is no launch to look at. */
import { dtypeNamed } from "../../compiler/api/dtypes.js";
import { definitionOf, isKernel, type Declaration } from "../../compiler/api/kernel.js";
import { nameOf, type Path } from "../../compiler/argument-paths.js";
import { declarationsOf } from "../../compiler/frontend/index.js";
import type { Signature } from "../../compiler/signature.js";
import { isFloat, type DTypeName } from "../../core/dtypes.js";
import { TilecError, unreachable } from "../../core/errors.js";
import { signatureFor } from "../../runtime/compile.js";
import { spec } from "../../runtime/spec.js";
import { plural } from "../format.js";
import { openIn, type AnnotatedParameter, type AnnotatedType, type Annotations } from "./annotations.js";
import type { Assumptions } from "./assumptions.js";
import type { ExportedKernel } from "./discover.js";
import { parseSignature, type KernelParameter, type LeafType, type ParameterType } from "./parameter.js";
import type { SignatureItem, TensorParameter } from "./parameter.js";

function specFor({ dtype, rank, sizes, declared }: TensorParameter, assumed: Assumptions): unknown {
  // What is not dropped is left to `spec`, which knows what the sizes allow.
  const unless = (flag: boolean, inSpec = true): false | undefined => (flag && inSpec ? undefined : false);
  return spec(dtypeNamed(dtype), sizes ?? Array<null>(rank).fill(null), {
    unitStride: unless(assumed.unitStride, declared?.strides.at(-1) !== "any"),
    alignedAddress: unless(assumed.alignedAddresses, declared?.alignedAddress),
    alignedStrides: unless(assumed.alignedStrides, declared?.strides.at(-2) !== "any"),
    alignedSize: unless(assumed.alignedSizes, declared?.alignedSize),
    paddable: unless(true, !declared?.sizes?.at(-1) || declared.paddable === true),
  });
}

/** What `compile` would be given for an argument of this type. */
function standIn(type: ParameterType, assumed: Assumptions): unknown {
  switch (type.kind) {
    case "tensor":
      return specFor(type, assumed);
    case "list":
      return Array.from({ length: type.length }, () => standIn(type.item, assumed));
    case "tuple":
      return type.parts.map(([, item]) => standIn(item, assumed));
    case "object":
      return Object.fromEntries(type.parts.map(([name, member]) => [name, standIn(member, assumed)]));
    case "scalar":
      return type.bigint ? 0n : dtypeNamed(type.dtype)(0);
    case "index":
      return 0;
    case "weakFloat":
      return 0.5;
    case "absent":
      return undefined;
    default:
      return unreachable(type);
  }
}

export function signatureOf(parameters: readonly KernelParameter[], assumed: Assumptions): Signature {
  const args = parameters.map(({ type }) => standIn(type, assumed));
  return signatureFor({ args, indexType: assumed.i32Indices ? "i32" : "i64", mayOverlap: !assumed.disjoint });
}

function asDeclared(type: AnnotatedType, declared: Declaration | undefined): AnnotatedType {
  const isOpen = type.kind === "open" && !type.isArray;
  if (typeof declared === "string") {
    return isOpen || (type.kind === "index" && isFloat(declared)) ? { kind: "scalar", dtype: declared } : type;
  }
  if (!declared) return type;
  if (type.kind === "list") return { ...type, item: asDeclared(type.item, declared) as TensorParameter };
  const { dtype, strides, sizes } = declared;
  const tensor = { kind: "tensor", dtype, rank: strides.length, sizes, declared } as const;
  // The compiler reports a type that contradicts the spec, and joins the sizes of both.
  const agrees = type.kind === "tensor" && type.dtype === dtype && type.rank === tensor.rank;
  return agrees ? { ...tensor, sizes: type.sizes ?? sizes } : isOpen ? tensor : type;
}

function withDtype(type: AnnotatedType, dtype: DTypeName | undefined): AnnotatedType {
  return dtype && type.kind === "open" && type.rank !== undefined ? { kind: "tensor", dtype, rank: type.rank } : type;
}

/** Lays `--signature`, and then the kernel's option `parameters`, over the annotations. `--dtype` fills in the rest. */
class Overrides {
  readonly positional: readonly ParameterType[];
  private readonly declared: (path: Path) => Declaration | undefined;

  constructor(
    { kernel }: ExportedKernel,
    private readonly items: readonly SignatureItem[],
    private readonly dtype: DTypeName | undefined,
  ) {
    this.positional = items.filter(({ name }) => name === undefined).map(({ type }) => type);
    const definition = isKernel(kernel) ? definitionOf(kernel) : undefined;
    this.declared =
      Object.keys(definition?.parameters ?? {}).length > 0 && definition ? declarationsOf(definition) : () => undefined;
  }

  /** The parameters that take arguments. `used` gets each name that there is among them. */
  apply(annotated: readonly AnnotatedParameter[], used = new Set<string>()): KernelParameter<AnnotatedType>[] {
    return annotated
      .filter((parameter, position) => !parameter.mayBeConstants || this.reaches(parameter.type, position))
      .map(({ name, type }, position) => ({
        name,
        type: this.applyAt(this.positional.at(position) ?? type, name, [position], used),
      }));
  }

  private reaches(type: AnnotatedType, position: number): boolean {
    const isDeclared = "parts" in type && type.parts.some(([key]) => this.declared([position, key]));
    return isDeclared || this.positional.at(position)?.kind === "object";
  }

  private applyAt(found: AnnotatedType, name: string, path: Path, used: Set<string>): AnnotatedType {
    used.add(name);
    const given = this.items.find((item) => item.name === name)?.type ?? found;
    const type = given.kind === "list" && this.singlesOut(given.length, name, path) ? asTuple(given) : given;
    if (!("parts" in type)) return withDtype(asDeclared(type, this.declared(path)), this.dtype);
    return {
      kind: type.kind,
      parts: type.parts.map(([key, part]) => [key, this.applyAt(part, nameOf(name, [key]), [...path, key], used)]),
    };
  }

  /** Whether something is said of one item of a list. */
  private singlesOut(length: number, name: string, path: Path): boolean {
    const isDeclared = Array.from({ length }).some((_, i) => this.declared([...path, i]) !== this.declared(path));
    return isDeclared || this.items.some((item) => item.name?.startsWith(`${name}[`));
  }
}

function asTuple({ item, length }: Extract<LeafType, { kind: "list" }>): AnnotatedType {
  return { kind: "tuple", parts: Array.from({ length }, (_, i) => [i, item]) };
}

/** The types that `--signature` gives, and the annotations' for the rest. */
export function parametersOf(
  kernel: ExportedKernel,
  annotations: Annotations,
  signature?: string,
  dtype?: DTypeName,
): KernelParameter[] {
  const items = signature === undefined ? [] : parseSignature(signature);
  const overrides = new Overrides(kernel, items, dtype);
  const annotated = annotations.parametersOf(kernel.exportPath, (found) => openIn(overrides.apply(found)).length === 0);
  if (!annotated) {
    if (items.length > 0) return items.map(({ name, type }, position) => ({ name: name ?? `arg${position}`, type }));
    throw new TilecError("signature-needed", `the type of ${kernel.name} does not say what its parameters are`, {
      hint: 'give them all, such as --signature "f32[2], f32[2], int"',
    });
  }
  const names = new Set<string>();
  const parameters = overrides.apply(annotated, names);
  const stranger = items.find(({ name }) => name !== undefined && !names.has(name));
  if (stranger || overrides.positional.length > parameters.length) {
    const problem = stranger ? `has no parameter "${stranger.name}"` : `takes ${plural(parameters.length, "argument")}`;
    throw new TilecError("bad-signature", `--signature does not fit ${kernel.name}, which ${problem}`, {
      hint: `its parameters are ${[...names].filter(Boolean).join(", ") || "none"}`,
    });
  }
  const open = openIn(parameters);
  if (open.length === 0) return parameters as KernelParameter[];
  const example = open.map(({ name, type }) => (name ? `${name}=f32[2]${type.isArray ? "x3" : ""}` : "{x=f32[2]}"));
  const list = open.map(({ name, type }) => `\n  ${name || "{ ... }"}: ${type.describe()}`).join("");
  const byDtype = open.every(({ type }) => type.rank !== undefined) ? "--dtype f32 or " : "";
  throw new TilecError(
    "signature-needed",
    `the annotations of ${kernel.name} leave a dtype, rank or length open${list}`,
    {
      hint: `annotate as in Tensor<f32, 2>, or pass something like ${byDtype}--signature "${example.join(", ")}"`,
    },
  );
}
