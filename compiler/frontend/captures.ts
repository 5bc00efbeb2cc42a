/**
 * Everything that a trace learns about the running program passes through here, as a list of reads. Doing the same
 * reads again tells whether a stored trace still holds, and needs no parser.
 */
import { createHash } from "node:crypto";
import { types } from "node:util";
import type { DTypeName } from "../../core/dtypes.js";
import { dtypeNamed, isDType, isPinnedScalar } from "../api/dtypes.js";
import { scopesOf, type ScopeVariables } from "../inspector.js";
import { definitionOf, isKernel, type KernelDefinition } from "../api/kernel.js";
import { HOST_TENSOR } from "../api/tensor.js";
import { builtinNameOf } from "./builtins/names.js";

/** The values of a kernel's compile-time constants, by name. */
export type Constants = Readonly<Record<string, unknown>>;

/** The first three start a path. The others apply to the result of an earlier read. */
export type Access =
  | "kernel"
  | "constant"
  | "dtype"
  | "variable"
  | "property"
  | "has"
  | "keys"
  | "prototype"
  | "getter"
  | "setter"
  | "function"
  | "class";

/** The position of the read that gave the object (-1 for none), what was read of it, and a digest of the result. */
export type Read = readonly [from: number, access: Access, key: string, digest: string];

/** The result of reading a variable that no scope has. */
export const UNDECLARED = Symbol("undeclared");

/** The result of a read that threw. */
export class Thrown {
  constructor(readonly error: unknown) {}
}

/** Taken from tilec's own realm, so that their functions are known by identity also to a kernel in a `vm` context. */
const STANDARD_GLOBALS = new Set([
  "Math",
  "Number",
  "Array",
  "Object",
  "Boolean",
  "BigInt",
  "String",
  "isNaN",
  "isFinite",
]);

export const isObject = (value: unknown): value is object =>
  typeof value === "function" || (typeof value === "object" && value !== null);

export const isHostTensor = (value: object): boolean => !types.isProxy(value) && HOST_TENSOR in value;

const copiedConstants = new WeakSet<object>();

/** Notes that a launch has made `copy` of an object among its constants. */
export const markAsCopied = (copy: object): void => void copiedConstants.add(copy);

/** Whether an object among the constants counts by its content. Any other counts by its identity. */
export const countsByContent = (value: object): boolean => copiedConstants.has(value);

export const textOf = (fn: object): string => Function.prototype.toString.call(fn);

/** What has been read through one function. It outlives a trace, because captured values are read only once. */
export class Snapshot {
  private readonly scopes = new WeakMap<object, readonly ScopeVariables[]>();
  private readonly results = new Map<object, Map<string, unknown>>();

  read(object: object, access: Access, key: string): unknown {
    let results = this.results.get(object);
    if (!results) this.results.set(object, (results = new Map<string, unknown>()));
    const id = `${access} ${key}`;
    if (!results.has(id)) results.set(id, this.perform(object, access, key));
    return results.get(id);
  }

  /** Whether reading everything again would give the same, leaving out the variables of `wrapper`. */
  isCurrent(wrapper: object): boolean {
    const now = new Snapshot();
    return [...this.results].every(([object, results]) =>
      [...results].every(([id, result]) => {
        const access = id.split(" ", 1)[0] as Access;
        const key = id.slice(access.length + 1);
        // Looking into a function's scopes takes a millisecond, so it is not done for what cannot have changed.
        const isStandard = STANDARD_GLOBALS.has(key) && result === Reflect.get(globalThis, key);
        if (access === "variable" && (object === wrapper || isStandard)) return true;
        return Object.is(now.read(object, access, key), result);
      }),
    );
  }

  /** A view of an array or a plain object, in which the properties that were read keep the values that they had then. */
  asRead(value: unknown): unknown {
    if (!isObject(value) || Object.isFrozen(value)) return value;
    const results = this.results.get(value);
    if (!results || !(Array.isArray(value) || Reflect.getPrototypeOf(value) === Object.prototype)) return value;
    return new Proxy(value, {
      get: (target, key): unknown => {
        const id = `property ${String(key)}`;
        return results.has(id) ? this.asRead(results.get(id)) : Reflect.get(target, key);
      },
    });
  }

  private perform(object: object, access: Access, key: string): unknown {
    let scopes = this.scopes.get(object);
    if (access === "variable" && !scopes) this.scopes.set(object, (scopes = scopesOf(object)));
    try {
      return access === "variable" ? variableIn(scopes ?? [], key) : inspectObject(object, access, key);
    } catch (error) {
      return new Thrown(error);
    }
  }
}

function variableIn(scopes: readonly ScopeVariables[], name: string): unknown {
  const local = scopes.slice(0, -1).find((scope) => Object.hasOwn(scope, name));
  if (local) return local[name];
  const global = (STANDARD_GLOBALS.has(name) ? undefined : scopes.at(-1)) ?? (globalThis as ScopeVariables);
  return name in global ? global[name] : UNDECLARED;
}

function descriptorOf(object: object | null, key: string): { get?: unknown; set?: unknown } | undefined {
  if (!object) return undefined;
  return Object.getOwnPropertyDescriptor(object, key) ?? descriptorOf(Reflect.getPrototypeOf(object), key);
}

function inspectObject(object: object, access: Access, key: string): unknown {
  switch (access) {
    case "has":
      return key in object;
    case "keys":
      return JSON.stringify(Object.keys(object));
    case "prototype":
      return Reflect.getPrototypeOf(object);
    case "getter":
      return descriptorOf(object, key)?.get;
    case "setter":
      return descriptorOf(object, key)?.set;
    case "function":
      return definitionOf(object).fn;
    case "class":
      return definitionOf(object).self;
    default:
      return Reflect.get(object, key);
  }
}

const textDigests = new WeakMap<object, string>();

function functionDigest(fn: object): string {
  if (isDType(fn)) return `dtype ${fn.name}`;
  if (isKernel(fn)) return "kernel";
  // A test runner may replace it with a function of its own.
  if (fn === console.log) return "console.log";
  const builtin = builtinNameOf(fn);
  if (builtin !== undefined) return `builtin ${builtin}`;
  let digest = textDigests.get(fn);
  if (!digest) textDigests.set(fn, (digest = createHash("sha256").update(textOf(fn)).digest("base64url").slice(0, 22)));
  return `function ${digest}`;
}

function digestOf(value: unknown): string {
  if (typeof value === "function") return functionDigest(value);
  if (!isObject(value)) return `${typeof value} ${Object.is(value, -0) ? "-0" : String(value)}`;
  if (isPinnedScalar(value)) return `${value.dtype} ${digestOf(value.value)}`;
  if (value instanceof Thrown) return "thrown";
  return isHostTensor(value) ? "tensor" : Array.isArray(value) || ArrayBuffer.isView(value) ? "array" : "object";
}

/**
 * Whose snapshot a read goes through: the kernel's, or that of a function among the constants, which has its captured
 * values read when it is first given. The constants themselves have no owner, and are read afresh by every trace.
 */
type Owner = object | undefined;

/** For each kernel, the snapshots that a compilation has fixed, by their owner. */
const fixedSnapshots = new WeakMap<KernelDefinition, WeakMap<object, Snapshot>>();

/** These reads look into what a function has captured, rather than at the function as an object. */
const entersFunction = (access: Access): boolean =>
  access === "variable" || access === "function" || access === "class";

/** The first read of a fingerprint that now gives something else, and the digest of what it gives. */
export interface Mismatch {
  readonly position: number;
  readonly digest: string;
}

/** The reads of one trace. */
export class Captures {
  readonly reads: Read[] = [];
  readonly results: unknown[] = [];
  /** The objects among the constants whose content was read. A caller may change them before the next launch. */
  readonly inspectedConstants = new Set<object>();
  private readonly owners: Owner[] = [];
  private readonly snapshots = new Map<Owner, Snapshot>();
  private readonly positions = new Map<string, number>();
  /** For each object, the first read that gave it to each owner. */
  private readonly firstReads = new Map<object, number[]>();

  constructor(
    private readonly definition: KernelDefinition,
    private readonly constants: Constants = {},
  ) {}

  /** Gives the position of the read, which for an object is that of the first read that gave it to the same owner. */
  read(from: number, access: Access, key = ""): number {
    const id = `${from} ${access} ${key}`;
    let position = this.positions.get(id);
    if (position !== undefined) return position;
    const owner = this.ownerOf(from, access);
    const result = from < 0 ? this.root(access, key) : this.inspect(owner, this.results[from] as object, access, key);
    const earlier = (isObject(result) && this.firstReads.get(result)) || [];
    position = earlier.find((each) => this.owners[each] === owner) ?? this.reads.length;
    if (isObject(result) && position === this.reads.length) this.firstReads.set(result, [...earlier, position]);
    this.reads.push([from, access, key, earlier.length === 0 ? digestOf(result) : `same ${earlier[0]}`]);
    this.results.push(result);
    this.owners.push(owner);
    this.positions.set(id, position);
    return position;
  }

  private ownerOf(from: number, access: Access): Owner {
    if (from < 0) return access === "constant" ? undefined : this.definition;
    return this.owners[from] ?? (entersFunction(access) ? (this.results[from] as object) : undefined);
  }

  private snapshotOf(owner: Owner): Snapshot {
    const snapshot =
      this.snapshots.get(owner) ?? (owner && fixedSnapshots.get(this.definition)?.get(owner)) ?? new Snapshot();
    this.snapshots.set(owner, snapshot);
    return snapshot;
  }

  private inspect(owner: Owner, object: object, access: Access, key: string): unknown {
    if (!owner && !isDType(object)) this.inspectedConstants.add(object);
    return this.snapshotOf(owner).read(object, access, key);
  }

  /** The key of a constant is its path, as JSON: a caller may change an array between launches, so none is kept. */
  private root(access: Access, key: string): unknown {
    if (access === "dtype") return dtypeNamed(key as DTypeName);
    if (access === "kernel") return key === "class" ? this.definition.self : this.definition.fn;
    const [name, ...path] = JSON.parse(key) as string[];
    const step = (value: unknown, index: string): unknown =>
      isObject(value) ? this.inspect(undefined, value, "property", index) : undefined;
    return path.reduce(step, this.constants[name]);
  }

  /** Does the reads of an earlier trace, up to the first that gives something else. */
  repeat(reads: readonly Read[]): Mismatch | undefined {
    for (const [position, [from, access, key, expected]] of reads.entries()) {
      this.read(from, access, key);
      const [, , , digest] = this.reads[position];
      if (digest !== expected) return { position, digest };
    }
    return undefined;
  }

  /** Makes later traces of the kernel see the captured values that this one saw. It is for a compilation that succeeded. */
  fix(): void {
    const fixed = fixedSnapshots.get(this.definition) ?? new WeakMap<object, Snapshot>();
    fixedSnapshots.set(this.definition, fixed);
    for (const [owner, snapshot] of this.snapshots) if (owner) fixed.set(owner, snapshot);
  }
}

/** A value that the kernel captured, as the kernel sees it. */
export function asCaptured(definition: KernelDefinition, value: unknown): unknown {
  const snapshot = fixedSnapshots.get(definition)?.get(definition);
  return snapshot ? snapshot.asRead(value) : value;
}

/**
 * Whether the kernel has been compiled with `wrapper` among its constants, and would read the same through it now. The
 * wrapper's own variables must be constant.
 */
export function hasCurrentCaptures(definition: KernelDefinition, wrapper: object): boolean {
  return fixedSnapshots.get(definition)?.get(wrapper)?.isCurrent(wrapper) ?? false;
}
