/** A launch's constants and kernel options, and a table keyed by them that allocates nothing on a hit. */
import { types } from "node:util";
import { markAsCopied } from "../../compiler/frontend/captures.js";
import type { Constants } from "../../compiler/frontend/index.js";
import { PinnedScalar } from "../../compiler/api/dtypes.js";
import { checkKernelOptions, isOptionName, OPTION_NAMES } from "../../compiler/api/options.js";
import type { KernelOptions } from "../../compiler/signature.js";
import { TilecError } from "../../core/errors.js";
import { checkOptionNames, isArray, isPlainObject, isRecord, show } from "../checks.js";
import type { Device, Stream } from "../devices/device.js";

/** The options of a launch: its constants, where it runs, and any kernel option that it overrides. */
export interface LaunchSettings<C = Constants> extends KernelOptions {
  /** Values for the kernel's compile-time constants. Each new combination compiles the kernel again. */
  readonly constants?: C;
  /** The device to run on. By default that of the tensors. */
  readonly device?: string | Device;
  /** The stream to queue the launch on. By default the device's default stream. */
  readonly stream?: Stream;
}

export interface Configuration {
  /** Only those that were given. */
  readonly constants: Constants;
  /** Only those that override the kernel's own. */
  readonly options: KernelOptions;
}

/** Arrays, typed arrays and plain objects count by their content down to this depth, which also ends a cycle. */
const DEEPEST = 6;

/** One of a subclass may hold more than its elements. */
const isPlainTypedArray = (value: unknown): value is Uint8Array =>
  types.isTypedArray(value) && value.constructor.name === value[Symbol.toStringTag];

const bytesAsText = ({ buffer, byteOffset, byteLength }: Uint8Array): string =>
  Buffer.from(buffer, byteOffset, byteLength).toString("latin1");

function copyOf(value: unknown, depth: number): object | undefined {
  if (isArray(value)) return value.map((item) => snapshot(item, depth + 1));
  if (isPlainTypedArray(value)) return value.slice();
  if (!isPlainObject(value)) return undefined;
  return Object.fromEntries(Object.entries(value).map(([key, item]) => [key, snapshot(item, depth + 1)]));
}

/** So that a caller who changes an array afterwards does not change what is compiled later. */
function snapshot(value: unknown, depth: number): unknown {
  const copy = depth <= DEEPEST ? copyOf(value, depth) : undefined;
  if (copy) markAsCopied(copy);
  return copy ?? value;
}

/** Takes the constants and kernel options out of a caller's options, which may also hold `others`. */
export function readConfiguration(caller: string, settings: object, others: readonly string[]): Configuration {
  checkOptionNames(caller, settings, ["constants", ...OPTION_NAMES, ...others]);
  const { constants = {} } = settings as { constants?: unknown };
  if (!isRecord(constants)) {
    throw new TilecError("bad-option", `constants must be an object, but got ${show(constants)}`);
  }
  const given = Object.entries(constants).filter(([, value]) => value !== undefined);
  return {
    constants: Object.fromEntries(given.map(([name, value]) => [name, snapshot(value, 2)])),
    options: checkKernelOptions(Object.fromEntries(Object.entries(settings).filter(([name]) => isOptionName(name)))),
  };
}

const ARRAY = Symbol("array");
const TYPED_ARRAY = Symbol("typed array");
const OBJECT = Symbol("object");
const PINNED = Symbol("pinned scalar");
const END = Symbol("end");
const NEGATIVE_ZERO = Symbol("-0");

class Node<T> {
  value: T | undefined = undefined;
  private byValue: Map<unknown, Node<T>> | undefined = undefined;
  /** Weak, so that code compiled for a closure goes when the closure does. */
  private byIdentity: WeakMap<object, Node<T>> | undefined = undefined;
  /** Most nodes are asked for one key over and over. */
  private lastKey: unknown = undefined;
  private lastChild: Node<T> | undefined = undefined;

  child(key: unknown): Node<T> {
    if (key === this.lastKey && this.lastChild !== undefined) return this.lastChild;
    let child = (this.byValue ??= new Map<unknown, Node<T>>()).get(key);
    if (child === undefined) this.byValue.set(key, (child = new Node()));
    this.lastKey = key;
    return (this.lastChild = child);
  }

  follow(value: unknown, depth: number): Node<T> {
    if (value === null || (typeof value !== "object" && typeof value !== "function")) {
      return this.child(Object.is(value, -0) ? NEGATIVE_ZERO : value);
    }
    if (value instanceof PinnedScalar) return this.child(PINNED).child(value.dtype).follow(value.value, depth);
    if (depth <= DEEPEST && isArray(value)) {
      let node = this.child(ARRAY);
      for (let i = 0; i < value.length; i++) node = node.follow(value[i], depth + 1);
      return node.child(END);
    }
    // The record of constants counts by its content even if it is an instance of a class.
    if (depth === 1 ? isRecord(value) : depth <= DEEPEST && isPlainObject(value)) {
      let node = this.child(OBJECT);
      for (const key in value) node = node.child(key).follow((value as Constants)[key], depth + 1);
      return node.child(END);
    }
    if (typeof value === "object" && depth <= DEEPEST && isPlainTypedArray(value)) {
      return this.child(TYPED_ARRAY).child(value[Symbol.toStringTag]).child(bytesAsText(value));
    }
    let child = (this.byIdentity ??= new WeakMap()).get(value);
    if (child === undefined) this.byIdentity.set(value, (child = new Node()));
    return child;
  }
}

export class ConfigurationTable<T> {
  private readonly root = new Node<T>();

  constructor(private readonly create: (configuration: Configuration) => T) {}

  get(settings: LaunchSettings | undefined): T {
    let node = this.root;
    for (const key in settings) {
      if (key !== "stream" && key !== "device") node = node.child(key).follow(settings[key as "constants"], 1);
    }
    return (node.value ??= this.create(readConfiguration("launch", settings ?? {}, ["device", "stream"])));
  }
}
