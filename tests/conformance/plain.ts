/** What the examples compute, in plain JavaScript. */
import { noise, range } from "./checks.js";

/** Eighths, which f16 holds. */
export const data =
  (salt: number) =>
  (...at: number[]) =>
    noise(12, salt, ...at) / 8;

export const sumOf = (length: number, term: (i: number) => number) =>
  range(length).reduce((sum, i) => sum + term(i), 0);

export const dot = (a: number[], b: number[]) => a.reduce((sum, x, i) => sum + x * b[i], 0);

export function attend(query: number[], keys: number[][], values: number[][], scale: number): number[] {
  const weights = keys.map((key) => Math.exp(dot(query, key) * scale));
  const total = weights.reduce((sum, weight) => sum + weight);
  return query.map((_, d) => weights.reduce((sum, weight, j) => sum + weight * values[j][d], 0) / total);
}
