/** Runs one collective on linked ranks, and compares every rank's tensors with plain JavaScript. */
import * as tilec from "tilec";
import { kernel, launch, type Tensor } from "tilec";
import * as arch from "tilec/arch";
import * as dist from "tilec/dist";
import * as t from "tilec/lang";
import { expect } from "vitest";
import { bytesOf, isFloat, isSigned, type DTypeName } from "../../../core/dtypes.js";
import { encodeFloat } from "../../../core/floats.js";
import { partsOf, type Exchange, type Reduction, type Scope } from "../../../core/ranks/model.js";
import type { LinkedJob } from "./job.js";

type Vector = Tensor<tilec.Element, 1>;

/** What the kernel is compiled for. */
export interface Form {
  readonly name: Exchange;
  readonly dtype: DTypeName;
  readonly scope: Scope;
  readonly reduction?: Reduction;
  /** With it, it is a thread kernel. */
  readonly threads?: number[];
}

/** What it learns at run time. */
export interface Case {
  /** As in `Collective`. */
  readonly count: number;
  /** The elements of each tensor that lie before the slice. */
  readonly toStart?: number;
  readonly fromStart?: number;
  readonly inPlace?: boolean;
  readonly root?: number;
  readonly team?: { readonly id: number; readonly members: number[] };
}

interface Constants {
  exchange: Exchange;
  scope: Scope;
  reduction: Reduction;
  isPerThread: boolean;
}

/** The slices are made in the kernel, so that one compilation serves every count and alignment. */
const collective = kernel(
  (
    target: Vector,
    source: Vector,
    bounds: Tensor<tilec.i32, 1>,
    { exchange, scope, reduction, isPerThread }: Constants,
  ) => {
    const to = target.slice(0, t.load(bounds, [0], []), t.load(bounds, [1], []));
    const from = source.slice(0, t.load(bounds, [2], []), t.load(bounds, [3], []));
    const options = { team: t.load(bounds, [4], []), scope };
    // In a thread kernel, the last warp or one thread of it makes the call.
    if (isPerThread && scope !== "block") {
      const threads = arch.blockDim(0) * arch.blockDim(1);
      if (arch.warpIdx() !== (threads - 1) >> 5 || (scope === "thread" && arch.laneIdx() !== 2)) return;
    }
    if (exchange === "allReduce") dist.allReduce(to, from, reduction, options);
    else if (exchange === "reduceScatter") dist.reduceScatter(to, from, reduction, options);
    else if (exchange === "allGather") dist.allGather(to, from, options);
    else if (exchange === "allToAll") dist.allToAll(to, from, options);
    else dist.broadcast(to, from, t.load(bounds, [5], []), options);
  },
);

type Value = number | bigint;

const COMBINE: Record<Reduction, (a: never, b: never) => Value> = {
  sum: (a: number, b: number) => a + b,
  prod: (a: number, b: number) => a * b,
  min: (a: number, b: number) => (a < b ? a : b),
  max: (a: number, b: number) => (a > b ? a : b),
  and: (a: bigint, b: bigint) => a & b,
  or: (a: bigint, b: bigint) => a | b,
  xor: (a: bigint, b: bigint) => a ^ b,
};

/** Integers take all their bits. Floats are whole, from -4 to 4 without 0, so that the order of a sum or a product does not matter. */
function valueAt(dtype: DTypeName, rank: number, index: number, salt: number): Value {
  const mixed = Math.imul(Math.imul(index + 1, 0x9e3779b1) ^ Math.imul(rank + 7 * salt + 1, 0x85ebca6b), 0x2c1b3c6d);
  if (isFloat(dtype)) return mixed >> 29 || 4;
  if (dtype === "bool") return BigInt(mixed >>> 31);
  const bits = (BigInt(mixed) * 0x9e3779b97f4a7c15n) >> 24n;
  return isSigned(dtype) ? BigInt.asIntN(8 * bytesOf(dtype), bits) : BigInt.asUintN(8 * bytesOf(dtype), bits);
}

function encode(dtype: DTypeName, values: readonly Value[]): Buffer {
  const numbers = values as number[];
  if (dtype === "f32") return Buffer.from(Float32Array.from(numbers).buffer);
  if (dtype === "f64") return Buffer.from(Float64Array.from(numbers).buffer);
  if (dtype === "f16" || dtype === "bf16")
    return Buffer.from(Uint16Array.from(numbers, (x) => encodeFloat(dtype, x)).buffer);
  const size = bytesOf(dtype);
  const words = new Uint8Array(BigInt64Array.from(values as bigint[]).buffer);
  return Buffer.from(words.filter((_, i) => i % 8 < size));
}

/** What a member's `to` must hold, given each member's `from`. */
function expectedOf(
  { name, reduction = "sum" }: Form,
  { count, root = 0 }: Case,
  inputs: Value[][],
  member: number,
): Value[] {
  const parts = inputs.map((input) => input.slice(member * count, (member + 1) * count));
  const reduced = (rows: Value[][]) =>
    rows.reduce((soFar, row) => soFar.map((value, i) => COMBINE[reduction](value as never, row[i] as never)));
  if (name === "allReduce") return reduced(inputs);
  if (name === "reduceScatter") return reduced(parts);
  return name === "broadcast" ? inputs[root] : (name === "allGather" ? inputs : parts).flat();
}

/** Elements after the slice, which must stay as they are, like those before it. */
const MARGIN = 5;
let salt = 0;

export function checkCollective(job: LinkedJob, form: Form, given: Case): void {
  const { name, dtype, scope, reduction = "sum", threads } = form;
  const { count, toStart = 0, inPlace, root = 0, team = { id: 0, members: job.node.ranks } } = given;
  const fromStart = inPlace ? toStart : (given.fromStart ?? 0);
  const parts = partsOf(name, team.members.length);
  const toEnd = toStart + parts.to * count;
  const fromEnd = fromStart + parts.from * count;
  // Tensors of one odd length all have the same specialisation.
  const length = (Math.max(toEnd, fromEnd) + MARGIN) | 1;
  const options = { dtype: tilec[dtype] as tilec.DType<tilec.Element> };
  const target = dist.symmetric([length], options);
  const source = inPlace ? target : dist.symmetric([length], options);
  const bounds = dist.symmetric([6], { dtype: tilec.i32 });

  const fill = (tensor: Vector, rank: number) => {
    const own = salt++;
    const values = Array.from({ length }, (_, i) => valueAt(dtype, rank, i, own));
    job.copyOf(tensor, rank).set(encode(dtype, values));
    return values;
  };
  const before = team.members.map((rank) => {
    job.copyOf(bounds, rank).set(Buffer.from(Int32Array.of(toStart, toEnd, fromStart, fromEnd, team.id, root).buffer));
    const to = fill(target, rank);
    return { to, from: inPlace ? to : fill(source, rank) };
  });
  job.launching = team.members;
  const constants = { exchange: name, scope, reduction, isPerThread: threads !== undefined };
  launch(collective, [1], [target, source, bounds], { constants, ...(threads && { threads }) });

  const inputs = before.map(({ from }) => from.slice(fromStart, fromEnd));
  team.members.forEach((rank, member) => {
    const { to, from } = before[member];
    const wanted = [...to.slice(0, toStart), ...expectedOf(form, given, inputs, member), ...to.slice(toEnd)];
    const firstWrong = (tensor: Vector, values: Value[]) => {
      const actual = job.copyOf(tensor, rank);
      return Math.floor(encode(dtype, values).findIndex((byte, i) => byte !== actual[i]) / bytesOf(dtype));
    };
    const where = `on rank ${rank} of ${job.size}, in ${JSON.stringify({ ...form, ...given })}`;
    expect(firstWrong(target, wanted), `the first wrong element of \`to\` ${where}`).toBe(-1);
    if (!inPlace) expect(firstWrong(source, from), `the first changed element of \`from\` ${where}`).toBe(-1);
  });
}
