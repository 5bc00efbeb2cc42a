/** Is only type-checked: each marked line must be an error, and no other. */
import { autotune, bool, compile, f16, f32, i32, kernel, launch, randn, spec, tensor, zeros, type Tensor } from "tilec";
import type { DType } from "tilec";
import { add } from "../../examples/add.js";
import { attention } from "../../examples/attention.js";
import { matmul } from "../../examples/matmul.js";

const x = tensor(new Float32Array(4));
const matrix = zeros([4, 4], { dtype: f16 });
const heads = randn([1, 4, 4], { dtype: f16 });
const anyShape: number[] = [4];

launch(add, [1], [x, tensor([1, 2, 3, 4]), zeros(anyShape)]);
launch(add, ({ BLOCK }) => [BLOCK + 1], [x, x.slice(0, 1), zeros([2, 2]).select(0, 1)], { constants: { BLOCK: 8 } });
launch(matmul, [1], [matrix, tensor([[1]], { dtype: f16 }), matrix.permute([1, 0])], { warps: 2 });
launch(attention, [1], [heads, heads, heads, heads, 0.5]);
launch(attention, [1], [heads, heads, heads, heads, f32(2)]);
compile(matmul, { target: "sm_80", args: [spec(f16, 2), matrix, spec(f16, 2)], constants: { BM: 64 } });
autotune(matmul, { configs: [{ BM: 64, warps: 4 }], prune: ({ BM, BN }, [a]) => BM * BN < a.shape[0] });

const generic = kernel((from: Tensor, to: Tensor[], mask?: Tensor<bool, 1>) => void [from, to, mask]);
launch(generic, [1], [matrix, [x, x]]);
launch(generic, [1], [x, [heads], tensor([true])]);
autotune(generic, { space: { warps: [1, 2] } });

const casting = kernel((to: Tensor, { D = f32, all = [f32], shape = [1, 2] }) => void [to, D, all, shape]);
launch(casting, [1], [x], { constants: { D: f16, all: [i32, f16], shape: [4, 4] as const } });
autotune(casting, { space: { D: [f16, f32] } });
for (const dtype of [f16, f32]) {
  launch(casting, [1], [zeros([4], { dtype })], { constants: { D: dtype } });
  compile(casting, { args: [spec(dtype, 1)] });
  tensor([1], { dtype }).toArray() satisfies Float32Array;
}
export const ofAnyDType = (dtype: DType): Tensor => zeros([4], { dtype });
export const like = <T extends number>(a: Tensor<T>): Tensor<T> => zeros(a.shape, { dtype: a.dtype });

export const floats: Float32Array = matrix.toArray();
export const integers: Int32Array = tensor([1], { dtype: i32 }).toArray();
export const masks: Uint8Array = zeros([1], { dtype: bool }).toArray();
export const longs: BigInt64Array = tensor([1n]).toArray();
export const widened: Tensor = matrix;

// @ts-expect-error: the dtype
launch(add, [1], [x, x, tensor(new Int32Array(4))]);
// @ts-expect-error: the default dtype is not inferred from the kernel
launch(matmul, [1], [matrix, matrix, zeros([4, 4])]);
// @ts-expect-error: the rank
launch(add, [1], [x, x, zeros([2, 2])]);
// @ts-expect-error: the count
launch(add, [1], [x, x]);
// @ts-expect-error: the constant's name
launch(add, [1], [x, x, x], { constants: { BLOK: 8 } });
// @ts-expect-error: the dtype of a spec
compile(add, { target: "sm_80", args: [x, x, spec(f16, 1)] });
// @ts-expect-error: the name in a space
autotune(add, { space: { BLOK: [1] } });

interface Layer {
  readonly weights: [q: Tensor<f16, 2>, bias?: Tensor<f32, 1>];
  scale: number;
  extra?: { tables: Tensor[] };
}
const grouped = kernel((layer: Layer, { N = 1 }) => void [layer, N]);
launch(grouped, [1], [{ weights: [matrix], scale: 1n, extra: { tables: [x] as const } }], { constants: { N: 2 } });
compile(grouped, { args: [{ weights: [spec(f16, [null, 64]), x], scale: f32(1), extra: { tables: [spec(f32, 1)] } }] });
// @ts-expect-error: the rank of a member
launch(grouped, [1], [{ weights: [x], scale: 1 }]);
// @ts-expect-error: a member is missing
launch(grouped, [1], [{ weights: [matrix] }]);
// @ts-expect-error: the rank of a spec follows from its shape
compile(grouped, { args: [{ weights: [spec(f16, [{ multipleOf: 8 }])], scale: 1 }] });

const lastIsArgument = kernel((out: Tensor, { from }: { from: Tensor }) => void [out, from], {
  parameters: { from: spec(f32, [8]), 0: spec(f32, 1) },
});
launch(lastIsArgument, [1], [x, { from: x }]);
autotune(lastIsArgument, { space: { warps: [1, 2] }, key: ([, { from }]) => from.shape });
// @ts-expect-error: an object with a tensor cannot be the constants
launch(lastIsArgument, [1], [x]);

const lastIsEither = kernel((out: Tensor, { gain }: { gain: number }) => void [out, gain], {
  parameters: { 1: { gain: f32 } },
});
launch(lastIsEither, [1], [x, { gain: 2 }]);
launch(lastIsEither, [1], [x], { constants: { gain: 2 } });
autotune(lastIsEither, { space: { gain: [1] }, key: (args) => args.map(({ shape }) => shape) });

const readsPart = kernel(
  (out: Tensor, { model }: { model: { table: Tensor; width: number } }) => void [out, model.width],
);
launch(readsPart, [1], [x], { constants: { model: { table: x, width: 4 } } });

const cube = zeros([2, 1, 3], { dtype: i32 });
export const lists: number[][][] = cube.toList();
export const rows: number[][] = cube.at(-1).toList();
export const column: number[] = cube.at({}, 0, -1).toList();
export const corner: number = cube.at(0, 0, 0).toList() + cube.item(0, 0, -1) + cube.size;
export const squeezed: [Tensor<i32, 2>, Tensor<i32, 1>, Tensor<i32, 4>] = [
  cube.squeeze(1),
  cube.at({ end: 1 }).squeeze([0, 1]),
  cube.unsqueeze(-4),
];
export const flags: boolean[] = tensor([true]).toList();
export const big: bigint = tensor(1n).item();
// @ts-expect-error The rank decides the depth.
export const shallow: number[] = cube.toList();
// @ts-expect-error The result has no such axis.
cube.unsqueeze(4);
// @ts-expect-error A tensor of any dtype may hold bigints or booleans.
export const unknownItem: number = widened.item();
export const remade: Float32Array = tensor(cube.squeeze().toList()).toArray();
export const stacked: boolean = tensor([tensor([true]).squeeze().toList()]).item(0);
