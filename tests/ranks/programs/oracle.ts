/** What each rank starts with, and what a collective must make of that, in plain JavaScript. */
import assert from "node:assert/strict";

const bitsOf = (name) => (name === "bool" ? 1 : Number(/\d+/.exec(name)![0]));
const isInteger = (name) => /^([iu]|bool)/.test(name);

function wrap(name, value: bigint) {
  const wrapped = name[0] === "i" ? BigInt.asIntN(bitsOf(name), value) : BigInt.asUintN(bitsOf(name), value);
  return bitsOf(name) === 64 ? wrapped : Number(wrapped);
}

/** Integers fill their width, so that sums wrap. Floats are small and whole, so that no order of a sum rounds. */
export function sample({ name }, rank: number, count: number, salt = 0) {
  return Array.from({ length: count }, (_, i) => {
    const mixed = BigInt.asUintN(64, BigInt(1 + rank * 7919 + i * 104729 + salt * 31) ** 3n * 0x9e3779b97f4a7c15n);
    return isInteger(name) ? wrap(name, mixed ^ (mixed >> 37n)) : [-2, -1, 1, 2][Number(mixed >> 62n)];
  });
}

const OPERATIONS = {
  sum: (a, b) => a + b,
  prod: (a, b) => a * b,
  min: (a, b) => (b < a ? b : a),
  max: (a, b) => (b > a ? b : a),
  and: (a, b) => a & b,
  or: (a, b) => a | b,
  xor: (a, b) => a ^ b,
};

export function operationsOn({ name }) {
  const all = Object.keys(OPERATIONS);
  return name === "bool" ? all.slice(4) : isInteger(name) ? all : all.slice(0, 4);
}

export function reduced({ name }, operation: string, inputs) {
  const combine = OPERATIONS[operation];
  const step = isInteger(name) ? (a, b) => wrap(name, combine(BigInt(a), BigInt(b))) : combine;
  return inputs[0].map((_, i) => inputs.map((input) => input[i]).reduce(step));
}

export const part = (values, index: number, parts: number) =>
  values.slice((index * values.length) / parts, ((index + 1) * values.length) / parts);

export const range = (count: number) => Array.from({ length: count }, (_, i) => i);

export const tally = { comparisons: 0 };

export function same(tensor, wanted, what: string) {
  assert.deepEqual(Array.from(tensor.toArray()), wanted, `${what}: ${tensor.toArray()} is not ${wanted}`);
  tally.comparisons++;
}
