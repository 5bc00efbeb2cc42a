/** Checks the kernel options that a user gives to `kernel` or to a launch. */
import { inspectForMessage } from "../../core/describe.js";
import type { DTypeName } from "../../core/dtypes.js";
import { TilecError } from "../../core/errors.js";
import type { KernelOptions, TensorType } from "../signature.js";
import { isDType } from "./dtypes.js";
import { TensorSpec } from "./spec.js";

interface Rule {
  readonly expected: string;
  readonly accepts: (value: unknown) => boolean;
}

const isCount = (value: unknown): value is number => Number.isInteger(value) && (value as number) >= 1;

const COUNT: Rule = { expected: "a whole number from 1", accepts: isCount };
const SWITCH: Rule = { expected: "true or false", accepts: (value) => typeof value === "boolean" };
const EXTENTS: Rule = {
  expected: "an array of one to three whole numbers from 1",
  accepts: (value) => Array.isArray(value) && value.length >= 1 && value.length <= 3 && value.every(isCount),
};

const RULES: Readonly<Record<keyof KernelOptions, Rule>> = {
  name: { expected: "a string that is not empty", accepts: (value) => typeof value === "string" && value !== "" },
  warps: { expected: "a whole number from 1 to 32", accepts: (value) => isCount(value) && value <= 32 },
  stages: COUNT,
  specialize: SWITCH,
  threads: EXTENTS,
  cluster: EXTENTS,
  occupancy: COUNT,
  fastMath: SWITCH,
};

export const OPTION_NAMES = Object.keys(RULES) as readonly (keyof KernelOptions)[];

export const isOptionName = (name: string): name is keyof KernelOptions => Object.hasOwn(RULES, name);

/**
 * Whether no constant may have this name. A released kernel may have a constant called `specialize`, and where constants
 * and options stand side by side, the name then means the constant.
 */
export const isReservedName = (name: string): boolean => isOptionName(name) && name !== "specialize";

/** A checked copy of a user's kernel options, without those that are `undefined`. */
export function checkKernelOptions(given: unknown): KernelOptions {
  const hint = `the options are ${OPTION_NAMES.join(", ")}`;
  if (typeof given !== "object" || given === null) {
    throw new TilecError("bad-option", `kernel options must be an object, but got ${inspectForMessage(given)}`, {
      hint,
    });
  }
  const entries = Object.entries(given).filter(([, value]) => value !== undefined);
  for (const [name, value] of entries) {
    if (!isOptionName(name)) throw new TilecError("bad-option", `there is no kernel option "${name}"`, { hint });
    if (!RULES[name].accepts(value)) {
      throw new TilecError("bad-option", `the option ${name} cannot be ${inspectForMessage(value)}`, {
        hint: `${name} must be ${RULES[name].expected}`,
      });
    }
  }
  // In a test runner's sandbox, `structuredClone` would give arrays of another realm, which compare as different.
  return Object.fromEntries(entries.map(([name, value]) => [name, Array.isArray(value) ? [...value] : value]));
}

/** A kernel's `parameters` option, with each path as one key: `{ w: { scale } }` and `"pair[1]"` become `w.scale` and `pair.1`. */
export function checkDeclarations(given: unknown = {}): Record<string, DTypeName | TensorType> {
  const refuse = (): never => {
    throw new TilecError("bad-option", `the option parameters cannot be ${inspectForMessage(given)}`, {
      hint: "give dtypes of scalars and specs of tensors by name or position, as in { parameters: { scale: f32 } }",
    });
  };
  function flatten(group: unknown, prefix: string, outer: readonly unknown[]): [string, DTypeName | TensorType][] {
    if (typeof group !== "object" || group === null || outer.includes(group)) return refuse();
    return Object.entries(group).flatMap(([name, value]: [string, unknown]): [string, DTypeName | TensorType][] => {
      const key = prefix + name.replace(/\[(\d+)\]/g, ".$1");
      if (isDType(value)) return [[key, value.name]];
      if (value === undefined && prefix !== "") return [];
      return value instanceof TensorSpec ? [[key, value.type]] : flatten(value, `${key}.`, [...outer, group]);
    });
  }
  return Object.fromEntries(flatten(given, "", []));
}
