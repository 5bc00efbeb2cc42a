/** The methods of compile-time arrays. */
import { applyBinary, joinText, textParts } from "../evaluate/binary.js";
import { choose, truth } from "../evaluate/branch.js";
import { call } from "../evaluate/calls.js";
import { getMember, writable } from "../evaluate/members.js";
import type { Tracer } from "../tracer.js";
import { constantArgument, integerArgument } from "../values/arguments.js";
import { definite } from "../values/convert.js";
import { itemsOf, lengthOf, newArray, setField } from "../values/objects.js";
import { connect } from "../values/operators.js";
import { isArray, isRunTime, type Condition, type Implementation, type Term } from "../values/terms.js";

type Method = (t: Tracer, items: Term[], args: readonly Term[], self: Term) => Term;

const method =
  (run: Method): Implementation =>
  (t, args, self) =>
    run(t, itemsOf(t, self, "it"), args, self);

/** A method that changes `items`, which then become the array's. */
const mutating = (run: Method): Implementation =>
  method((t, items, args, self) => {
    const array = writable(t, self);
    const result = run(t, items, args, self);
    setField(t, array, "length", items.length);
    items.forEach((item, i) => setField(t, array, String(i), item));
    return result;
  });

/** A method that calls its argument on items. `visit(i)` does that. */
const visiting = (run: (t: Tracer, items: Term[], visit: (i: number) => Term) => Term): Implementation =>
  method((t, items, [fn, receiver], self) => run(t, items, (i) => call(t, fn, [items[i], i, self], receiver)));

const position = (t: Tracer, term: Term): number | undefined =>
  term === undefined ? term : integerArgument(t, term, "a position");

function decided(t: Tracer, term: Term): boolean {
  const condition = truth(t, term);
  return typeof condition === "boolean" ? condition : t.needsConstant(`the test of ${t.callee}()`, condition);
}

/** `some` and `every`, which stop early just as a chain of `||` or `&&` does. */
function search(t: Tracer, count: number, wanted: boolean, test: (i: number) => Term): Term {
  let state: Condition = !wanted;
  for (let i = 0; i < count && state !== wanted; i++) {
    const next = (): Condition => truth(t, test(i));
    const done = (): boolean => wanted;
    state = (wanted ? choose(t, state, done, next) : choose(t, state, next, done)) as Condition;
  }
  return state;
}

const folding = (backwards: boolean): Implementation =>
  method((t, items, args, self) => {
    const order = backwards ? [...items.keys()].reverse() : [...items.keys()];
    if (args.length < 2 && items.length === 0)
      t.fail("bad-argument", "an empty array was reduced", "give an initial value");
    const initial = args.length < 2 ? items[order.shift() as number] : args[1];
    return order.reduce((total, i) => call(t, args[0], [total, items[i], i, self]), initial);
  });

function flattened(t: Tracer, items: readonly Term[], depth: number, flat: Term[] = []): Term[] {
  for (const item of items) {
    if (depth > 0 && isArray(item)) flattened(t, itemsOf(t, item, "it"), depth - 1, flat);
    else flat.push(item);
  }
  return flat;
}

function sorted(t: Tracer, items: Term[], fn: Term): Term[] {
  const text = (term: Term): string => textParts(t, constantArgument(t, term, "each item")).join("");
  return items.sort((a, b) =>
    fn === undefined
      ? Number(text(a) > text(b)) - Number(text(a) < text(b))
      : Number(constantArgument(t, call(t, fn, [a, b]), "the comparison")),
  );
}

const spliced = (t: Tracer, items: Term[], [start, count, ...added]: readonly Term[]): Term[] =>
  items.splice(position(t, start) ?? 0, position(t, count) ?? items.length, ...added);

/** The `result` for the first of `positions` that passes the test, or for -1. */
function first(t: Tracer, positions: number[], test: (i: number) => Term, result = (i: number): Term => i): Term {
  for (const [tried, i] of positions.entries()) {
    const passes = truth(t, test(i));
    if (passes === false) continue;
    return choose(
      t,
      passes,
      () => result(i),
      () => first(t, positions.slice(tried + 1), test, result),
    );
  }
  return result(-1);
}

export const ARRAY_METHODS: Readonly<Record<string, Implementation>> = {
  map: visiting((t, items, visit) =>
    newArray(
      t,
      items.map((_, i) => visit(i)),
    ),
  ),
  flatMap: visiting((t, items, visit) =>
    newArray(
      t,
      flattened(
        t,
        items.map((_, i) => visit(i)),
        1,
      ),
    ),
  ),
  forEach: visiting((_, items, visit) => void items.forEach((_item, i) => visit(i))),
  filter: visiting((t, items, visit) =>
    newArray(
      t,
      items.filter((_, i) => decided(t, visit(i))),
    ),
  ),
  find: visiting((t, items, visit) => first(t, [...items.keys()], visit, (i) => items[i])),
  findIndex: visiting((t, items, visit) => first(t, [...items.keys()], visit)),
  findLast: visiting((t, items, visit) => first(t, [...items.keys()].reverse(), visit, (i) => items[i])),
  findLastIndex: visiting((t, items, visit) => first(t, [...items.keys()].reverse(), visit)),
  some: visiting((t, items, visit) => search(t, items.length, true, visit)),
  every: visiting((t, items, visit) => search(t, items.length, false, visit)),
  reduce: folding(false),
  reduceRight: folding(true),

  at: method((t, items, [index], self) =>
    isRunTime(definite(t, index))
      ? getMember(t, self, wrapped(t, index, items.length))
      : items.at(position(t, index) ?? 0),
  ),
  indexOf: method((t, items, [wanted, from]) =>
    first(t, [...items.keys()].slice(position(t, from)), (i) => applyBinary(t, "===", items[i], wanted)),
  ),
  includes: method((t, items, [wanted, from]) =>
    items
      .slice(position(t, from))
      .reduce<Condition>(
        (found, item) =>
          connect(t, "or", found, Object.is(item, wanted) || (applyBinary(t, "===", item, wanted) as Condition)),
        false,
      ),
  ),
  join: method((t, items, [separator = ","]) =>
    joinText(
      t,
      items.flatMap((item, i) => [...(i > 0 ? textParts(t, separator) : []), ...textParts(t, item ?? "")]),
    ),
  ),
  slice: method((t, items, [start, end]) => newArray(t, items.slice(position(t, start), position(t, end)))),
  concat: method((t, items, args) => newArray(t, [...items, ...flattened(t, args, 1)])),
  flat: method((t, items, [depth = 1]) =>
    newArray(t, flattened(t, items, Number(constantArgument(t, depth, "the depth")))),
  ),
  keys: method((t, items) => newArray(t, [...items.keys()])),
  values: method((t, items) => newArray(t, items)),
  entries: method((t, items) =>
    newArray(
      t,
      items.map((item, i) => newArray(t, [i, item])),
    ),
  ),
  toReversed: method((t, items) => newArray(t, items.reverse())),
  toSorted: method((t, items, [fn]) => newArray(t, sorted(t, items, fn))),
  toSpliced: method((t, items, args) => (spliced(t, items, args), newArray(t, items))),
  with: method((t, items, [index, item]) => {
    const i = position(t, index) ?? 0;
    if (i < -items.length || i >= items.length)
      t.fail("bad-argument", `index ${i} is outside an array of ${items.length}`, "use push to add an item");
    return newArray(t, items.with(i, item));
  }),

  push: (t, args, self) => {
    const array = writable(t, self);
    for (const item of args) setField(t, array, String(lengthOf(t, array)), item);
    return lengthOf(t, array);
  },
  pop: mutating((_, items) => items.pop()),
  shift: mutating((_, items) => items.shift()),
  unshift: mutating((_, items, args) => items.unshift(...args)),
  splice: mutating((t, items, args) => newArray(t, spliced(t, items, args))),
  reverse: mutating((_, items, _args, self) => (items.reverse(), self)),
  sort: mutating((t, items, [fn], self) => (sorted(t, items, fn), self)),
  fill: mutating(
    (t, items, [item, start, end], self) => (items.fill(item, position(t, start), position(t, end)), self),
  ),
};

/** A negative index counts from the end. */
function wrapped(t: Tracer, index: Term, length: number): Term {
  return choose(
    t,
    applyBinary(t, "<", index, 0) as Condition,
    () => applyBinary(t, "+", index, length),
    () => index,
  );
}
