/** How a bundle's kernels look from Python and from C: their names, and a flat list of arguments for each. */
import { isDeepStrictEqual } from "node:util";
import { describePath, isGroupType, partsOf, type Path } from "../../compiler/argument-paths.js";
import type { ArgumentType, Slot, SlotType } from "../../compiler/signature.js";
import { isFloat } from "../../core/dtypes.js";
import { TilecError } from "../../core/errors.js";
import type { BundledVariant, Manifest } from "../../runtime/bundle/manifest.js";
import { exportName } from "../../runtime/bundle/module-text.js";
import { decodeConstants, type Json } from "../../runtime/cache/values.js";
import { describeCall } from "../emit/header.js";
import type { Job } from "../kernels/jobs.js";
import { kernelNamer, parameterNamer } from "./names.js";

/** What a manifest does not say of a kernel. `name` is the one that it has in the bundle. */
export type KernelSource = Pick<Job, "name" | "parameters">;

/** The member of a `TilecValue` that holds an argument, and so its type in each language. */
export type ValueKind = "tensor" | "int" | "u64" | "bool" | "float";

/** A tensor or a scalar. An absent argument has a slot in the signature, but is none of these. */
export interface ExportedSlot {
  readonly slot: Slot;
  /** Such as `weights_q`. */
  readonly name: string;
  /** Such as `argument 1 (weights.q)`. */
  readonly label: string;
  readonly kind: ValueKind;
  readonly isWritten: boolean;
}

/** The shape of a parameter, with the name of each slot in its place. */
export type Layout = string | undefined | readonly Layout[] | ReadonlyMap<string, Layout>;

export interface ExportedKernel {
  readonly name: string;
  readonly parameters: readonly { readonly name: string; readonly layout: Layout }[];
  readonly slots: readonly ExportedSlot[];
  readonly variants: readonly BundledVariant[];
  /** The kernel's name and the types of its parameters, as the command line writes them, for each variant. */
  readonly calls: readonly string[];
}

function kindOf(type: Exclude<SlotType, { kind: "absent" }>): ValueKind {
  if (type.kind !== "scalar") return type.kind === "tensor" ? "tensor" : type.kind === "index" ? "int" : "float";
  if (type.dtype === "bool" || type.dtype === "u64") return type.dtype;
  return isFloat(type.dtype) ? "float" : "int";
}

function describeArguments(job: KernelSource, variants: readonly BundledVariant[], variant: BundledVariant) {
  const written = new Set(variants.flatMap(({ code }) => code.flatMap((each) => each.written)));
  const names = job.parameters.map(({ name }) => name);
  const legalName = parameterNamer();
  const topNames = variant.signature.args.map((_, position) => legalName(names[position] || `arg${position}`));
  const slots: ExportedSlot[] = [];
  let nextSlot = 0;

  function layoutOf(type: ArgumentType, path: Path): Layout {
    if (isGroupType(type)) {
      const parts = partsOf(type).map(([key, part]) => [String(key), layoutOf(part, [...path, key])] as const);
      return type.kind === "object" ? new Map(parts) : parts.map(([, layout]) => layout);
    }
    const slot = nextSlot++;
    if (type.kind === "absent") return undefined;
    const [position, ...keys] = path;
    const name = keys.length === 0 ? topNames[position] : legalName([names[position], ...keys].join("_"));
    slots.push({ slot, name, label: describePath(path, names), kind: kindOf(type), isWritten: written.has(slot) });
    return name;
  }

  const parameters = variant.signature.args.map((type, position) => ({
    name: topNames[position],
    layout: layoutOf(type, [position]),
  }));
  return { parameters, slots };
}

function refuseUnfit(
  name: string,
  variants: readonly BundledVariant[],
  slots: readonly (readonly ExportedSlot[])[],
): void {
  if (variants.some(({ code }) => code.some(({ ranks }) => ranks))) {
    throw new TilecError("unsupported-on-target", `${name} uses tilec/dist, whose ranks only Node can start`, {
      hint: "export the other kernels from a file of their own, or one with --kernel",
    });
  }
  const changing = slots[0].find(({ kind }, i) => slots.some((other) => other[i].kind !== kind));
  if (!changing) return;
  throw new TilecError("bad-signature", `${changing.label} of ${name} would need a type in C for each dtype`, {
    hint: "give --dtype only floats or only integers, or give that scalar a dtype of its own",
  });
}

/** Jobs with one name are the variants of one kernel. */
export function describeKernels(manifest: Manifest, jobs: readonly KernelSource[]): ExportedKernel[] {
  const legalName = kernelNamer();
  return Object.entries(manifest.kernels).map(([bundled, variants]) => {
    const own = jobs.filter((job) => exportName(job.name) === bundled);
    const described = variants.map((variant, i) => describeArguments(own[i], variants, variant));
    refuseUnfit(
      bundled,
      variants,
      described.map(({ slots }) => slots),
    );
    const name = legalName(bundled);
    return { name, ...described[0], variants, calls: own.map((job) => describeCall({ ...job, name })) };
  });
}

/** What both languages say of a kernel above its declaration. */
export function documentation({ calls, slots }: ExportedKernel): string[] {
  const written = slots.filter(({ isWritten }) => isWritten).map(({ name }) => name);
  return [...calls, ...(written.length > 0 ? ["", `It writes ${written.join(", ")}.`] : [])];
}

/** The constants that all of a kernel's variants have the same. A default may follow from a tensor's dtype. */
export function sharedConstants({ variants }: ExportedKernel): Record<string, unknown> {
  const isShared = ([name, value]: [string, Json]): boolean =>
    variants.every(({ constants }) => isDeepStrictEqual(constants[name], value));
  return decodeConstants(Object.fromEntries(Object.entries(variants[0].constants).filter(isShared)));
}
