/** What a device does in the place of foreign code that it cannot run. */
import type { Block, TileType as ValueType, Value } from "../../ir/tile.js";
import { call } from "../evaluate/calls.js";
import type { Tracer } from "../tracer.js";
import { badArgument, numberArgument } from "../values/arguments.js";
import { checkBroadcast, definite, storedAs } from "../values/convert.js";
import { itemsOf } from "../values/objects.js";
import { isArray, isCallable, type Term } from "../values/terms.js";

/** Gives a block that yields a value of each type, which is 0 where the mask is false. */
export function traceFallback(
  t: Tracer,
  fn: Term,
  args: readonly Term[],
  mask: Value,
  types: readonly ValueType[],
): Block {
  if (!isCallable(definite(t, fn))) badArgument(t, "`fallback`", "a function", fn);
  const { span } = t;
  const { ops, writes, result } = t.isolated(() => {
    const given = call(t, fn, args);
    t.span = span;
    const items = types.length === 0 ? [] : isArray(definite(t, given)) ? itemsOf(t, given, "the results") : [given];
    if (items.length !== types.length) {
      t.fail(
        "type-mismatch",
        `\`fallback\` gives ${items.length} values for ${types.length} results`,
        "return one for each",
      );
    }
    return types.map(({ dtype, shape }, i) => {
      const item = numberArgument(t, items[i], "each result of `fallback`");
      checkBroadcast(t, item, shape, "a result of `fallback`");
      const value = t.broadcast(storedAs(t, item, dtype, "a result of `fallback`"), shape);
      return t.map("select", mask, value, t.constant(dtype, 0, shape));
    });
  });
  if (writes.size > 0) t.fail("side-effect", "an assignment is not allowed in `fallback`", "return what it computes");
  return { params: [], ops, yields: result };
}
