/** The default key of a launch: launches with one key share a tuning result. */
import { isArray } from "../checks.js";
import { kindOf, LIST_EDGE, scalarKindId, tensorKindId } from "../launch/arguments.js";
import { IntegerTree } from "../launch/integer-tree.js";
import { TensorView } from "../tensor/view.js";

/** 0 for 0, and then one bucket for each power of two and the sizes that round up to it. */
function bucketOf(size: number): number {
  if (size <= 1) return size;
  return size <= 2 ** 32 ? 33 - Math.clz32(size - 1) : 1 + Math.ceil(Math.log2(size));
}

/**
 * Dtypes, sizes rounded up to a power of two, and which axis is contiguous where it is not the last. Alignment is left
 * out, or each odd length would start a sweep of its own.
 */
export function defaultKey(args: readonly unknown[]): string {
  const describe = (value: unknown, position: number): string => {
    if (isArray(value)) return `(${value.map((item) => describe(item, position)).join(" ")})`;
    if (!(value instanceof TensorView)) {
      const { type } = kindOf(value, position);
      return type.kind === "scalar" ? type.dtype : type.kind === "absent" ? "undefined" : "number";
    }
    const sizes = value.sizes.map((size) => (size === 0 ? 0 : 2 ** (bucketOf(size) - 1)));
    const contiguous = value.steps.lastIndexOf(1);
    const order = contiguous === sizes.length - 1 ? "" : contiguous < 0 ? "/strided" : `/axis${contiguous}`;
    return `${value.dtypeName}[${sizes.join()}]${order}`;
  };
  return Array.from(args, describe).join(" ");
}

type Node = IntegerTree<string>;

function follow(from: Node, value: unknown, position: number): Node {
  if (value instanceof TensorView) {
    let node = from.child(tensorKindId(value));
    for (let axis = 0; axis < value.sizes.length; axis++) node = node.child(bucketOf(value.sizes[axis]));
    return node;
  }
  if (!isArray(value)) return from.child(scalarKindId(value, position));
  let node = from.child(LIST_EDGE);
  for (const item of value) node = follow(node, item, position);
  return node.child(LIST_EDGE);
}

/** `defaultKey`, without building a string on each launch. */
export function memoizedDefaultKey(): (args: readonly unknown[]) => string {
  const root: Node = new IntegerTree();
  return (args) => {
    let node = root;
    for (let position = 0; position < args.length; position++) node = follow(node, args[position], position);
    return (node.value ??= defaultKey(args));
  };
}
