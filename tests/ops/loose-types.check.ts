/** A result whose dtype TypeScript has worked out still fits wherever a plain `Tensor` does. Checked by `tsc`, and never run. */
import { f16, f32, i32, kernel, launch, randn, tensor, zeros, type DType, type Tensor } from "tilec";
import * as ops from "tilec/ops";

declare const any: Tensor;
declare const flag: boolean;
const single = randn([4, 4]);
const typed = kernel((_a: Tensor<f16, 2>, _b: Tensor<i32, 1>) => undefined);

launch(typed, [1], [ops.softmax(any), ops.reduce(single, "sum")]);
launch(typed, [1], [ops.matmul(any, any), ops.topk(single, 1).values]);
export const annotated: Tensor<f32, 2> = ops.gelu(any);

export function reassigned(): Tensor[] {
  let y = ops.softmax(any);
  y = ops.reduce(y, "argmax");
  y = ops.matmul(y, single);
  y = zeros([4], { dtype: i32 });
  let z = ops.cumsum(single);
  z = ops.cast(z, f16);
  z = ops.topk(z, 1).indices;
  let tables = ops.rotaryTables(4, 4);
  tables = { cos: any, sin: z };
  let plan = ops.planMatmul({ dtype: f32 });
  plan = flag ? plan : ops.planMatmul({ dtype: f16, outDType: i32 });
  const all = [y];
  all.push(any, z, tables.cos, plan.run(any, any));
  return all;
}

export function generic<T extends number>(x: Tensor<T>, dtype: DType<T>): Tensor<T>[] {
  let y = ops.softmax(x);
  y = flag ? y : x;
  const tables: ops.RotaryTables = ops.rotaryTables(4, 4, { dtype });
  const loose: Tensor[] = [ops.reduce(x, "sum"), ops.geluBackward(x, x), ops.topk(x, 1).values, tables.cos];
  let total = ops.reduce(x, "sum", { dtype });
  total = flag ? total : loose[0];
  ops.copy(total, { out: x });
  return [y, ops.rmsNorm(x, { out: x }), ops.matmul(x, x), ops.copy(x)];
}

export const chosen: Tensor = (flag ? ops.rmsNormBackward : ops.layerNormBackward)(any, any).dx;
export const each: Tensor[] = [ops.softmaxBackward, ops.geluBackward].map((backward) => backward(any, any));
export const activated: Tensor = (flag ? ops.softmax : ops.gelu)(any, { out: any });
export const asFunction: (x: Tensor, k: number) => { values: Tensor } = ops.topk;
export const mapped: Tensor[] = [any, single].map((x) => ops.cumsum(x));

const nameOf = <Args extends unknown[], C extends { out: unknown }>(operator: ops.Operator<Args, C>): string =>
  operator.name;
export const names = [nameOf(ops.reduce), nameOf(ops.topk), nameOf(ops.softmax)];

export const options: ops.ReduceOptions = { axis: 0 };
export const withOptions: Tensor = ops.reduce(single, "sum", options);
export const maybe = (out?: Tensor): Tensor[] => [ops.softmax(any, { out }), ops.cumsum(single, { out })];
export const call: ops.CallOf<typeof ops.cumsum> = { x: any, axis: 0, reverse: false, out: any };

let add = ops.elementwise<[number, number]>((a, b) => a + b);
add = flag ? add : ops.elementwise((a: number, b: number) => a - b, { dtype: f16 });
export const sums: Tensor[] = [add(any, 1), add(any, any, {}), add(single, single, { out: any })];

// @ts-expect-error A misspelt option is still found.
ops.cumsum(single, { axes: 0 });
// @ts-expect-error So is one that the operator lacks.
ops.softmax(any, { dtype: f32 });

export let elements = ops.softmax(any).toArray();
elements = flag ? new Float32Array(1) : new Float64Array(1);
export const lengthOf = <T extends number>(x: Tensor<T>): number => x.toArray().length + x.toArray().byteLength;
export const copyOf = <T extends number>(x: Tensor<T>): void => x.clone().copyFrom(x.toArray());
export const wrapped = <T extends number>(x: Tensor<T>): Tensor => tensor(x.toArray(), { dtype: x.dtype });
export const first = <T extends f16 | f32>(x: Tensor<T>): number => x.toArray()[0] * 2;
export const floats = <T extends f16 | f32>(x: Tensor<T>): Float32Array => x.toArray();
export const spread = <T extends f32 | i32>(x: Tensor<T>): number[] => [...x.toArray(), ...Array.from(x.toArray())];
export const passed = <T extends number, R extends number>(x: Tensor<T, R>): Tensor<T> => ops.gelu(x.select(0, 0));
export const inferred = <T extends number>(read: (x: Tensor<T>) => ReturnType<Tensor<T>["toArray"]>) => read;
export const awaited = async <T extends number>(x: Tensor<T>): Promise<number> => (await x.toArrayAsync()).length;

const either = flag ? f16 : f32;
const mixed = flag ? single : zeros([4], { dtype: f16 });
export const ofEither: Tensor[] = [
  ops.rotaryTables(4, 4, { dtype: either }).cos,
  ops.planMatmul({ dtype: either }).run(any, any),
  ops.planMatmul({ dtype: either, outDType: flag ? either : undefined }).run(any, any),
  ops.elementwise((a: number) => a, { dtype: either })(mixed),
  ops.elementwise((a: number) => a, {} as { dtype?: DType })(mixed),
  ops.reduce(mixed, flag ? "sum" : "argmax", { dtype: either }),
  ops.matmul(mixed, mixed, { dtype: either }),
  ops.softmax(mixed, { out: mixed }),
  ops.groupedMatmul([mixed, any], [single, single])[0],
];
