import fc from "fast-check";
import * as t from "tilec/lang";
import { expect, it } from "vitest";
import { TileBuilder } from "../../compiler/ir/builder.js";
import { newValue, type MapOp, type ScatterOp } from "../../compiler/ir/tile.js";
import { ELEMENT_OPS, type ElementOpName } from "../../compiler/ir/elementwise/index.js";
import { FactTable, integerFacts } from "../../compiler/passes/integer-facts.js";
import { isFloat, DTYPE_NAMES, integerRange } from "../../core/dtypes.js";
import { wrapInteger } from "../../core/scalars.js";
import { opsOf, prepared, tensorOf } from "./programs.js";

const NAMES = (Object.keys(ELEMENT_OPS) as ElementOpName[]).filter(
  (name) => ELEMENT_OPS[name].domain !== "float" && !["select", "bitcast", "ratio"].includes(name),
);

it("every operation's fact holds for operands that meet theirs", () => {
  const whole = fc.oneof(fc.bigInt(-70n, 70n), fc.bigInt(-(2n ** 32n), 2n ** 32n), fc.bigInt(-(2n ** 64n), 2n ** 64n));
  const operand = fc.record({
    ends: fc.array(whole, { minLength: 1, maxLength: 3 }),
    zeros: fc.constantFrom(0, 0, 1, 3, 8),
  });
  const dtypes = fc.constantFrom("i32", "u32", "i64", "u64" as const);
  const targets = fc.constantFrom(...DTYPE_NAMES.filter((dtype) => !isFloat(dtype)));
  const property = fc.property(
    fc.constantFrom(...NAMES),
    dtypes,
    targets,
    operand,
    operand,
    (fn, dtype, to, ...given) => {
      const table = new FactTable([]);
      const operands = given.slice(0, ELEMENT_OPS[fn].arity).map(({ ends, zeros }) => {
        const members = ends.map((end) => wrapInteger(dtype, end << BigInt(zeros)));
        const sorted = members.map(BigInt).sort((a, b) => Number(a - b));
        const value = newValue({ dtype, shape: [] });
        table.set(value, { min: sorted[0], max: sorted.at(-1)!, divisor: 2 ** zeros });
        return { value, member: members[0] };
      });
      const builder = new TileBuilder(undefined as never);
      const args = operands.map(({ value }) => value);
      const result =
        fn === "cast" ? builder.value({ kind: "map", fn, args }, { dtype: to, shape: [] }) : builder.map(fn, ...args);
      table.learn(builder.ops[0] as MapOp);
      const found = BigInt(ELEMENT_OPS[fn].meaning(dtype, result.dtype)(...operands.map(({ member }) => member)));
      const { min, max, divisor } = table.of(result);
      return min <= found && found <= max && found % BigInt(divisor) === 0n;
    },
  );
  fc.assert(property, { seed: 1, numRuns: 20_000 });
});

function factOfIndex(fn: CallableFunction) {
  const program = prepared(fn, tensorOf("i32"), 1);
  return integerFacts(program)((opsOf(program).find((op) => op.kind === "scatter") as ScatterOp).axes[0].index);
}

it("a counter has the range and the divisor of its loop", () => {
  const fact = factOfIndex((x: any, _: number) => {
    for (let i = 8; i < 8 + (x.shape[0] & 127); i += 32) t.scatter(x, [i], 1);
  });
  expect(fact).toEqual({ min: 8n, max: 104n, divisor: 8 });
});

it("a carried value keeps only the divisor that every trip keeps", () => {
  const [min, max] = integerRange("i32");
  const fact = factOfIndex((x: any, n: number) => {
    for (let [a, b] = [64, 16]; a !== n; [a, b] = [a + b, b * 3 + 4]) t.scatter(x, [a], 1);
  });
  expect(fact).toEqual({ min, max, divisor: 4 });
});
