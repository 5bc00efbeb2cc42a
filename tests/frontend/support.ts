import { transformSync } from "esbuild";
import * as tilec from "tilec";
import * as t from "tilec/lang";
import { expect } from "vitest";
import { trace, type Constants } from "../../compiler/frontend/index.js";
import type { Op, TileProgram } from "../../compiler/ir/tile.js";
import { verifyProgram } from "../../compiler/ir/verify.js";
import { walk } from "../../compiler/ir/walk.js";
import { definitionOf, isKernel } from "../../compiler/api/kernel.js";
import { signatureOf } from "../../runtime/launch/arguments.js";

const { f64, kernel, launch, TilecError } = tilec;

export type AnyFunction = (...args: any[]) => any;

export const onRef = (data: any, dtype: any = tilec.f32, shape?: number[]): any =>
  tilec.tensor(data, { dtype, shape, device: "ref" });

export const range = (n: number) => Array.from({ length: n }, (_, i) => i);

/** The verified program of a function or a kernel, for these arguments. */
export function traced(fn: AnyFunction, args: unknown[] = [], constants?: Constants, indexType?: "i64"): TileProgram {
  const signature = { ...signatureOf(args), ...(indexType && { indexType }) };
  const program = trace(definitionOf(isKernel(fn) ? fn : kernel(fn)), { signature, constants });
  verifyProgram(program);
  return program;
}

export function opsOf(program: TileProgram): Op[] {
  const ops: Op[] = [];
  walk(program.body, (op) => ops.push(op));
  return ops;
}

export const countOf = (program: TileProgram, kind: Op["kind"]) =>
  opsOf(program).filter((op) => op.kind === kind).length;

/** Runs `fn` inside a kernel, and gives the elements of its result, or of its array of results. */
export function evaluator(fn: AnyFunction): (...args: unknown[]) => number[] {
  const wrapper: AnyFunction = kernel((out: any, count: any, ...args: unknown[]) => {
    let next = 0;
    for (const result of [fn(...args)].flat(8)) {
      const elements = t.reshape(result, [-1]);
      t.storeAt(out, [next], f64(elements));
      next += t.shapeOf(elements)[0];
    }
    t.store(count, [0], next);
  });
  let verified = false;
  return (...args) => {
    const [out, count] = [onRef(new Float64Array(256), f64), onRef([0], tilec.i32)];
    if (!verified) verified = Boolean(traced(wrapper, [out, count, ...args]));
    launch(wrapper, [1], [out, count, ...args]);
    return Array.from<number>(out.toArray()).slice(0, count.toArray()[0]);
  };
}

export const evaluated = (fn: AnyFunction, ...args: unknown[]) => evaluator(fn)(...args);

/** The dtype and shape of what `fn` gives, as in `f32[2,3]`. */
export function typeOf(fn: AnyFunction, args: unknown[] = [], indexType?: "i64"): string {
  const program = traced(
    (...all) => console.log(`${t.dtypeOf(fn(...all))}[${t.shapeOf(fn(...all))}]`),
    args,
    {},
    indexType,
  );
  return opsOf(program).flatMap((op) => (op.kind === "print" ? op.parts : []))[0] as string;
}

/** The function of this text, which sees `t` and the dtypes. */
export function compiled(text: string): AnyFunction {
  const names = { t, ...tilec };
  return new Function(...Object.keys(names), `"use strict"; let made; ${text}; return made;`)(...Object.values(names));
}

export const fromText = (text: string) => compiled(`made = ${text}`);
export const minified = (text: string) => compiled(transformSync(`made = ${text}`, { minify: true }).code);

const INPUTS = [-7, -1, 0, 1, 2, 3, 4, 9].flatMap((a) => [-2, 0, 1, 3, 5].map((b) => [a, b]));

/** The function, and where it captures nothing also its minified self, must give in a kernel what it gives when called. */
export function expectSameAsCalling(fn: AnyFunction, { captures = false } = {}): void {
  for (const each of captures ? [fn] : [fn, minified(String(fn))]) {
    const run = evaluator(each);
    for (const args of INPUTS) {
      const wanted = [fn(...args)].flat(8).map((value) => Number(value) + 0);
      expect(
        run(...args).map((value) => value + 0),
        `${each} of ${args}`,
      ).toEqual(wanted);
    }
  }
}

export function errorOf(action: () => unknown): tilec.TilecError {
  try {
    action();
  } catch (error) {
    if (error instanceof TilecError) return error;
    throw error;
  }
  throw new Error("nothing was thrown");
}

/** Mulberry32. */
export function seeded(seed: number) {
  const next = () => {
    let x = (seed = (seed + 0x6d2b79f5) | 0);
    x = Math.imul(x ^ (x >>> 15), x | 1);
    x ^= x + Math.imul(x ^ (x >>> 7), x | 61);
    return ((x ^ (x >>> 14)) >>> 0) / 2 ** 32;
  };
  const below = (n: number) => Math.floor(next() * n);
  return { below, pick: <T>(items: readonly T[]): T => items[below(items.length)] };
}
