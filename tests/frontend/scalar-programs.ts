/**
 * Random scalar functions of two `i32` and two `f64` whose every step means the same in a kernel as in JavaScript:
 * integers are brought back to 32 bits as they go, and every float comes from an `f64`.
 */
import { seeded } from "./support.js";

interface Context {
  readonly integers: readonly string[];
  readonly counters: readonly string[];
  readonly floats: readonly string[];
  readonly labels: readonly string[];
  readonly breakable: boolean;
  readonly helpers: readonly string[];
  readonly result: (context: Context) => string;
}

export function scalarProgram(seed: number): string {
  const { below, pick } = seeded(seed);
  const oneOf = (...choices: (() => string)[]) => pick(choices)();
  let names = 0;

  function integer(c: Context, depth = 2): string {
    const variable = () => pick([...c.integers, ...c.counters]);
    if (depth === 0) return below(4) ? variable() : `(${pick([0, 1, 2, 3, 7, -1, -5, 31, 255, 65537, 2 ** 31 - 1])})`;
    const inner = () => integer(c, below(depth));
    return oneOf(
      () => `(${inner()} ${pick(["+", "-"])} ${inner()} | 0)`,
      () => `(${inner()} ${pick(["&", "|", "^", "<<", ">>"])} ${inner()})`,
      () => `(${inner()} >>> ${inner()} | 0)`,
      () => `(${inner()} ${pick(["/", "%"])} ${inner()} | 0)`,
      () => `(Math.${pick(["floor", "ceil", "trunc"])}(${inner()} / ${inner()}) | 0)`,
      () => `Math.${pick(["imul", "min", "max"])}(${inner()}, ${inner()})`,
      () => `${pick(["~", "Math.clz32"])}(${inner()})`,
      () => `(${condition(c, depth - 1)} ? ${inner()} : ${inner()})`,
      () => `(${condition(c, depth - 1)} ? 1 : 0)`,
      () => `(${inner()} ${pick(["&&", "||"])} ${inner()})`,
      () => `(${float(c, depth - 1)} | 0)`,
      () => `(${pick(c.integers)} = ${inner()})`,
      () => `pair[${inner()} & 1]`,
      () => (c.helpers.length > 0 ? `${pick(c.helpers)}(${inner()})` : variable()),
    );
  }

  function float(c: Context, depth = 2): string {
    if (depth === 0) return pick(c.floats);
    const inner = () => float(c, below(depth));
    const any = () =>
      oneOf(
        inner,
        () => integer(c, depth - 1),
        () => `(${pick([0.1, 1.5, -2, 1e10, 1e-300])})`,
      );
    return oneOf(
      () => `(${inner()} ${pick(["+", "-", "*", "/", "%"])} ${any()})`,
      () => `(${any()} ${pick(["+", "-", "*", "/"])} ${inner()})`,
      () => `Math.${pick(["floor", "ceil", "trunc", "round", "abs", "sign", "sqrt"])}(${inner()})`,
      () => `Math.${pick(["min", "max"])}(${inner()}, ${any()})`,
      () => `(${condition(c, depth - 1)} ? ${inner()} : ${inner()})`,
      () => `(-${inner()})`,
    );
  }

  function condition(c: Context, depth = 2): string {
    const relation = pick(["<", "<=", ">", ">=", "===", "!=="]);
    if (depth === 0) return `${integer(c, 0)} ${relation} ${integer(c, 0)}`;
    return oneOf(
      () => `${integer(c, depth - 1)} ${relation} ${integer(c, depth - 1)}`,
      () => `${float(c, depth - 1)} ${relation} ${float(c, depth - 1)}`,
      () => `(${integer(c, depth - 1)} >>> 0) ${relation} ${integer(c, 0)}`,
      () => `(${condition(c, depth - 1)} ${pick(["&&", "||"])} ${condition(c, depth - 1)})`,
      () => `!(${condition(c, depth - 1)})`,
      () => `(${integer(c, 0)} & ${1 + below(3)})`,
    );
  }

  function jump(c: Context): string {
    const toLabels = c.labels.flatMap((label) => [`break ${label};`, `continue ${label};`, "continue;"]);
    return pick([`return ${c.result(c)};`, ...(c.breakable ? ["break;", "break;"] : []), ...toLabels]);
  }

  function loop(c: Context, depth: number): string {
    const [i, label] = [`i${names++}`, `l${names++}`];
    const bound = below(3) ? `(${integer(c, 0)} & 3)` : String(below(4));
    const body = block({ ...c, counters: [...c.counters, i], labels: [...c.labels, label], breakable: true }, depth);
    return oneOf(
      () => `${label}: for (let ${i} = 0; ${i} < ${bound}; ${i}++) ${body}`,
      () => `${label}: for (let ${i} = ${bound}; ${i} > 0; ${i} -= 1) ${body}`,
      () => `{ let ${i} = 0; ${label}: while (${i}++ < ${bound}) ${body} }`,
      () => `{ let ${i} = 0; ${label}: do ${body} while (++${i} < ${bound}); }`,
      () => `${label}: for (const ${i} of [1, ${integer(c, 0)}]) ${body}`,
      () => `${label}: for (let ${i} = 0; ${i} < 2; ${i}++) { pair[${i}] ^= ${integer(c, 1)}; ${body} }`,
    );
  }

  function statement(c: Context, depth: number): string {
    const simple = [
      () => `${pick(c.integers)} ${pick(["=", "=", "^="])} ${integer(c)};`,
      () => `${pick(c.floats)} ${pick(["=", "+="])} ${float(c)};`,
      () => `[${pick(c.integers)}, ${pick(c.integers)}] = [${integer(c, 1)}, ${integer(c, 1)}];`,
      () => `if (${condition(c)}) ${jump(c)}`,
    ];
    if (depth === 0) return oneOf(...simple);
    const clause = (head: string) =>
      `${head}: ${block({ ...c, breakable: true }, depth - 1)} ${below(3) ? "break;" : ""}`;
    return oneOf(
      ...simple,
      () => `if (${condition(c)}) ${block(c, depth - 1)}`,
      () => `if (${condition(c)}) ${block(c, depth - 1)} else ${block(c, depth - 1)}`,
      () => loop(c, depth - 1),
      () => loop(c, depth - 1),
      () =>
        `switch (${integer(c, 0)} & 3) { ${["case 0", pick(["default", "case 3"]), "case 1"].map(clause).join(" ")} }`,
    );
  }

  function block(outer: Context, depth: number, length = 1 + below(2)): string {
    const local = `v${names++}`;
    const c = { ...outer, integers: [...outer.integers, local] };
    const statements = Array.from({ length }, () => statement(c, depth));
    return `{ let ${local} = ${integer(outer, below(2))}; ${statements.join(" ")} ${below(12) ? "" : jump(c)} }`;
  }

  const results = "[a, b, n, x, y, box.k, box.z, ...pair]";
  const top: Context = {
    integers: ["a", "b", "n", "box.k", "pair[0]", "pair[1]"],
    counters: [],
    floats: ["x", "y", "box.z"],
    labels: [],
    breakable: false,
    helpers: [],
    result: () => results,
  };
  const inHelper = { ...top, integers: [...top.integers, "p"], result: (c: Context) => integer(c, 1) };
  return `(a, b, x, y) => {
    let n = 0;
    const box = { k: 1, z: y }, pair = [a, 2];
    function helper(p) { ${block(inHelper, 1)} return p; }
    ${block({ ...top, helpers: ["helper"] }, 3, 3)}
    return ${results};
  }`;
}
