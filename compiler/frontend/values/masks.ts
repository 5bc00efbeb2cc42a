/**
 * Finds the uses of `~mask` that take it for NumPy's negation. It is -1 or -2, so only its lowest bit is right:
 *
 *     t.where(~a, x, y)         always true, and so a mistake
 *     t.where(a & ~b, x, y)     `a` clears the other bits, and so the answer is right
 */
import type { Span } from "../../diagnostics/index.js";
import type { Block, Op, Value } from "../../ir/tile.js";
import { operandsOf, walk } from "../../ir/walk.js";
import type { ElementOpName } from "../../ir/elementwise/index.js";
import type { BitwiseOperator } from "../syntax/tree.js";
import type { Tracer } from "../tracer.js";
import { edgesOf, type Edge } from "../wraps.js";
import { roleOf, sharedRole } from "./promotion.js";
import { Tile, type Numeric, type Role } from "./terms.js";

/** Records a result of a bitwise operator that is known to be 0 or 1, and returns it. */
export function noteMask(t: Tracer, result: Tile): Tile {
  if (result.role === "mask") t.masks.proper.add(result.value);
  return result;
}

/** The role of the result of a bitwise operator, where that is not a bigint. */
export function combinedRole(operator: BitwiseOperator, a: Numeric, b: Numeric): Role | undefined {
  if (operator !== "&" && operator !== "|" && operator !== "^") return undefined;
  const complements = [a, b].filter((each) => roleOf(each) === "complement").length;
  const hasOneBit = [a, b].some((each) => each === 1 || roleOf(each) === "mask");
  const clearsHighBits = operator === "&" ? complements === 1 && hasOneBit : operator === "^" && complements === 2;
  return clearsHighBits ? "mask" : sharedRole([a, b]);
}

export function complementedRole(operand: Numeric): Role | undefined {
  const role = roleOf(operand);
  return role === "mask" ? "complement" : role === "complement" ? "mask" : undefined;
}

function warn(t: Tracer, span: Span): void {
  t.warn(
    "mask-complement",
    "`~` of a mask gives -1 or -2, which are both true",
    "write !mask to negate it, or ~i32(mask) for those numbers",
    span,
  );
}

/** A constant leaves no operation whose uses could be followed, so it warns at once. */
export function noteComplement(t: Tracer, operand: Numeric, result: Numeric): void {
  if (roleOf(operand) !== "mask") return;
  if (result instanceof Tile && t.known(result.value) === undefined) t.masks.complements.set(result.value, t.span);
  else warn(t, t.span);
}

/** The operations for which each bit of the result depends only on the same bit of the operands. */
const BIT_BY_BIT: ReadonlySet<ElementOpName> = new Set(["and", "or", "xor", "not", "select"]);

function bitEdgesOf(op: Op): Edge[] {
  if (op.kind !== "map") return edgesOf(op);
  return BIT_BY_BIT.has(op.fn) ? op.args.map((arg) => [arg, op.results[0]]) : [];
}

/** Warns of each `~mask` whose high bits reach something that reads them. */
export function checkComplements(t: Tracer, body: Block): void {
  const { complements, proper } = t.masks;
  if (complements.size === 0) return;
  const sources = new Map<Value, Value[]>();
  const read = new Set<Value>();
  walk(body, (op) => {
    const edges = bitEdgesOf(op);
    for (const [from, to] of edges) sources.set(to, [...(sources.get(to) ?? []), from]);
    const handedOn = new Set(edges.map(([from]) => from));
    for (const operand of operandsOf(op)) if (!handedOn.has(operand)) read.add(operand);
  });
  for (const value of read) if (!proper.has(value)) sources.get(value)?.forEach((source) => read.add(source));
  for (const [value, span] of complements) if (read.has(value)) warn(t, span);
}
