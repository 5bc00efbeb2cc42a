"""What each operator is in PyTorch. `calls.ts` has the same calls under the same names."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field

import torch
from torch import Tensor
from torch.nn import functional

Function = Callable[..., Tensor | Sequence[Tensor]]


@dataclass(frozen=True)
class Fixed:
    """An input that keeps its dtype, and whose elements repeat `values`."""

    axes: str
    dtype: str
    values: Sequence[float]


@dataclass(frozen=True)
class Counterpart:
    """In the axes of an input, a letter is a size that the scenarios vary, and `b` is the batch. `2w` is twice `w`."""

    function: Function
    inputs: Sequence[str | Fixed]
    sizes: dict[str, int] = field(default_factory=dict)


def gradients(forward: Function) -> Function:
    """Takes the gradient of the result first, as a backward operator does."""

    def backward(dy: Tensor, *inputs: Tensor) -> Sequence[Tensor]:
        leaves = [x.requires_grad_() for x in inputs if x.is_floating_point()]
        return list(torch.autograd.grad(forward(*inputs), leaves, dy, allow_unused=True, materialize_grads=True))

    return backward


def int4_matmul(a: Tensor, packed: Tensor, scales: Tensor) -> Tensor:
    levels = torch.stack([packed & 15, packed >> 4], dim=1).flatten(0, 1)
    return a @ ((levels.to(a.dtype) - 8) * scales)


def scaled_matmul(a: Tensor, b: Tensor, a_scales: Tensor, b_scales: Tensor) -> Tensor:
    dtype = torch.promote_types(a_scales.dtype, torch.float32)
    return (a.to(dtype) @ b.to(dtype)) * a_scales * b_scales


def quantize_rows(x: Tensor) -> Sequence[Tensor]:
    top = x.float().abs().amax(-1, keepdim=True)
    scales = (top / 448).clamp_min(2.0**-126).where(top.isfinite(), math.nan)
    return [(x.float() / scales).where(top.isfinite(), 0).to(torch.float8_e4m3fn), scales]


def through_mxfp8(x: Tensor) -> Tensor:
    """Each row is one group. `frexp` gives an exponent that is one above the logarithm's floor."""
    top = x.float().abs().amax(-1, keepdim=True)
    scales = torch.exp2((top.frexp().exponent - 1 - 8).clamp_min(-127).float()).where(top.isfinite(), math.nan)
    return (x.float() / scales).clamp(-448, 448).to(torch.float8_e4m3fn).float() * scales


def quantized_linear(x: Tensor, values: Tensor, scales: Tensor, bias: Tensor) -> Tensor:
    wide = torch.promote_types(x.dtype, torch.float32)
    return (functional.linear(x.to(wide), values.to(wide)) * scales.T + bias).to(x.dtype)


def fp8_linear(x: Tensor, weight: Tensor, x_scale: Tensor, weight_scale: Tensor) -> Tensor:
    return torch._scaled_mm(x, weight.T, x_scale, weight_scale, out_dtype=torch.float32)


# The blocks of 2 by 2 that the sparse matrix of 4 by 4 has.
BLOCKS = [(slice(2 * i, 2 * i + 2), slice(2 * j, 2 * j + 2)) for i, j in [(0, 0), (1, 0), (1, 1)]]


def to_blocks(x: Tensor) -> Tensor:
    return torch.stack([x[block] for block in BLOCKS])


def to_dense(values: Tensor) -> Tensor:
    offsets, columns = torch.tensor([0, 1, 3]), torch.tensor([0, 0, 1])
    return torch.sparse_bsr_tensor(offsets, columns, values, (4, 4), check_invariants=True).to_dense()


def largest_two_of_four(x: Tensor) -> Tensor:
    """A mask. The sort is stable, and has NaN as the greatest value."""
    groups = x.abs().unflatten(-1, (-1, 4))
    order = groups.sort(dim=-1, descending=True, stable=True).indices
    return torch.zeros_like(groups, dtype=torch.bool).scatter(-1, order[..., :2], True).flatten(-2)


def sparse_matmul(a: Tensor, values: Tensor) -> Tensor:
    return torch.cat([a @ torch.cat([values[0], values[1]]), a[:, 2:] @ values[2]], dim=1)


def layer_norm(x: Tensor, weight: Tensor, bias: Tensor) -> Tensor:
    return functional.layer_norm(x, weight.shape, weight, bias)


def layer_norm_backward(dy: Tensor, x: Tensor, weight: Tensor) -> Tensor | Sequence[Tensor]:
    return gradients(layer_norm)(dy, x, weight, torch.zeros_like(weight))


def rms_norm(x: Tensor, weight: Tensor) -> Tensor:
    return functional.rms_norm(x, weight.shape, weight, eps=1e-5)


def tanh_gelu(x: Tensor) -> Tensor:
    return functional.gelu(x, approximate="tanh")


def silu_and_multiply(x: Tensor) -> Tensor:
    half = x.shape[-1] // 2
    return functional.silu(x[..., :half]) * x[..., half:]


def rotary(x: Tensor, cos: Tensor, sin: Tensor) -> Tensor:
    a, b = x[..., : cos.shape[1]], x[..., cos.shape[1] :]
    return torch.cat([a * cos - b * sin, b * cos + a * sin], dim=-1)


def cross_entropy(logits: Tensor, targets: Tensor) -> Tensor:
    return functional.cross_entropy(widened(logits), targets, reduction="none")


def widened(x: Tensor) -> Tensor:
    return x.to(torch.promote_types(x.dtype, torch.float32))


def linear_cross_entropy(x: Tensor, weight: Tensor, bias: Tensor, targets: Tensor) -> Tensor:
    return cross_entropy(functional.linear(widened(x), widened(weight), widened(bias)), targets)


def capped_linear_cross_entropy(x: Tensor, weight: Tensor, bias: Tensor, targets: Tensor) -> Tensor:
    logits = functional.linear(widened(x), widened(weight), widened(bias))
    return cross_entropy(4 * torch.tanh(logits / 4), targets)


def third_step(optimiser: type[torch.optim.Adam]) -> Counterpart:
    """It computes in `f32` at the least, as PyTorch's fused kernels do."""

    def step(given: Tensor, gradient: Tensor, first: Tensor, root: Tensor) -> Sequence[Tensor]:
        parameter = widened(given)
        parameter.grad = widened(gradient)
        instance = optimiser([parameter], lr=0.25, weight_decay=0.5, eps=2**-10)
        state = {"step": torch.tensor(2.0), "exp_avg": widened(first), "exp_avg_sq": widened(root * root)}
        instance.state[parameter] = state
        instance.step()
        return [x.to(given.dtype) for x in (parameter, state["exp_avg"], state["exp_avg_sq"])]

    return Counterpart(step, ["b w"] * 4)


def attention(q: Tensor, k: Tensor, v: Tensor, scale: float | None = None) -> Tensor:
    """The fused kernels differ from each other on NaN, so this takes the one that PyTorch checks them against."""
    with torch.nn.attention.sdpa_kernel(torch.nn.attention.SDPBackend.MATH):
        return functional.scaled_dot_product_attention(q, k, v, scale=scale, enable_gqa=True)


def biased_attention(q: Tensor, k: Tensor, v: Tensor, bias: Tensor) -> Tensor:
    with torch.nn.attention.sdpa_kernel(torch.nn.attention.SDPBackend.MATH):
        return functional.scaled_dot_product_attention(q, k, v, attn_mask=bias, enable_gqa=True)


def masked_attention(q: Tensor, k: Tensor, v: Tensor, mask: Tensor) -> Tensor:
    """The hidden keys are left out, since PyTorch's masks let NaN through."""
    return attention(q, k[:, :, mask], v[:, :, mask])


def causal_attention(q: Tensor, k: Tensor, v: Tensor) -> Tensor:
    """Each query is given only the keys that it sees, since PyTorch's masks let NaN through."""
    queries, keys = q.shape[2], k.shape[2]
    ends = [max(0, keys - queries + i + 1) for i in range(queries)]
    rows = [attention(q[:, :, i : i + 1], k[:, :, :end], v[:, :, :end]) for i, end in enumerate(ends)]
    return torch.cat(rows, dim=2) if rows else attention(q, k, v)


def sequences(cache: Tensor, table: Tensor) -> Tensor:
    """The first three positions of each sequence, as [batch, head, position, feature]."""
    return cache[table.long()].flatten(1, 2)[:, :3].transpose(1, 2)


def paged_attention(q: Tensor, keys: Tensor, values: Tensor, table: Tensor, _lengths: Tensor) -> Tensor:
    return attention(q.unsqueeze(2), sequences(keys, table), sequences(values, table)).squeeze(2)


def latent_attention(q: Tensor, cache: Tensor, table: Tensor, _lengths: Tensor) -> Tensor:
    rows = sequences(cache.unsqueeze(2), table)
    return attention(q.unsqueeze(2), rows, rows[..., :2], scale=0.5).squeeze(2)


def mixture_of_experts(x: Tensor, gate_up: Tensor, down: Tensor, experts: Tensor, weights: Tensor) -> Tensor:
    hidden = silu_and_multiply(torch.einsum("tcif,tf->tci", gate_up[experts.long()], x))
    return (torch.einsum("tcfi,tci->tcf", down[experts.long()], hidden) * weights.unsqueeze(2)).sum(1)


def on_images(function: Callable[..., Tensor], **options: object) -> Function:
    """Images and filters have their channels last, where PyTorch has them second."""

    def call(*inputs: Tensor) -> Tensor:
        moved = [x.permute(0, 3, 1, 2).contiguous() if x.dim() == 4 else x for x in inputs]
        return function(*moved, **options).permute(0, 2, 3, 1)

    return call


def pooling(function: Callable[..., Tensor], **options: object) -> Counterpart:
    return Counterpart(on_images(function, **options), ["b h w 2"])


def topk(x: Tensor, largest: bool) -> Sequence[Tensor]:
    """`torch.topk` leaves the order of equal elements open, so the positions come from a stable sort."""
    k = min(3, x.shape[-1])
    return x.topk(k, largest=largest).values, x.sort(stable=True, descending=largest).indices[..., :k]


def sample(logits: Tensor, uniform: Tensor) -> Tensor:
    """The tokens that sorting and a cumulative sum keep divide the range from 0 to 1, in the order of their ids."""
    ordered, ids = (logits.double() / 0.7).sort(stable=True, descending=True)
    shares = ordered[..., :5].softmax(-1)
    if shares.isnan().any():
        raise RuntimeError("torch.multinomial refuses NaN")
    shares = shares * ((shares.cumsum(-1) - shares < 0.75) & (shares >= 0.1 * shares.amax(-1, keepdim=True)))
    ends = torch.zeros_like(ordered).scatter(-1, ids[..., :5], shares).cumsum(-1)
    return (ends <= uniform.unsqueeze(-1) * ends[..., -1:]).sum(-1)


def cast_to(dtype: torch.dtype) -> Counterpart:
    return Counterpart(lambda x: x.to(dtype), ["b w"])


def along_rows(reduction: Callable[[Tensor, int], Tensor]) -> Counterpart:
    return Counterpart(lambda x: reduction(x, -1), ["b w"])


HEADS = ["b 2 q d", "b 1 k d", "b 1 k e"]
HEAD_SIZES = {"b": 1, "q": 2, "k": 3, "d": 2, "e": 2}
PAGING = [Fixed("b 2", "i32", [2, 0, 1]), Fixed("b", "i32", [3])]
TARGETS = Fixed("b", "i64", [0, -100, 0])
FP8_VALUES = [1.5, -448, 0.25, 3, 448, -2, 2**-9]

COUNTERPARTS: dict[str, Counterpart] = {
    "matmul": Counterpart(torch.matmul, ["b m k", "b k n"], {"b": 2, "m": 2, "k": 3, "n": 2}),
    "matmul with c": Counterpart(lambda a, b, c: torch.addmm(c, a, b, alpha=0.5, beta=-2), ["b k", "k n", "n"]),
    "matmul by a vector": Counterpart(torch.matmul, ["b k", "k"]),
    "groupedMatmul": Counterpart(lambda a, b: [a @ b, b.T @ a.T], ["b k", "k n"]),
    "scaledMatmul": Counterpart(
        scaled_matmul, [Fixed("b 4", "f8e4m3", FP8_VALUES), Fixed("4 n", "f8e4m3", FP8_VALUES[::-1]), "b 1", "1 n"]
    ),
    "int4Matmul": Counterpart(int4_matmul, ["b 4", Fixed("2 n", "u8", [0x1F, 0x80, 0x7A, 0x35, 0xC9]), "1 n"]),
    "quantize to fp8 by rows": Counterpart(quantize_rows, ["b 5"]),
    "quantize to MXFP8": Counterpart(through_mxfp8, ["b 5"]),
    "dequantize": Counterpart(
        lambda values, scales: values.float() * scales.float().repeat_interleave(2, -1),
        [Fixed("b 4", "f8e4m3", FP8_VALUES), "b 2"],
    ),
    "quantizedLinear": Counterpart(quantized_linear, ["b k", Fixed("n k", "f8e4m3", FP8_VALUES), "n 1", "n"]),
    "quantizedLinear of fp8": Counterpart(
        fp8_linear,
        [
            Fixed("b 16", "f8e4m3", FP8_VALUES),
            Fixed("n 16", "f8e4m3", FP8_VALUES[::-1]),
            Fixed("1", "f32", [0.375]),
            Fixed("1", "f32", [3]),
        ],
    ),
    "toBlockSparse": Counterpart(to_blocks, ["4 4"]),
    "toDense": Counterpart(to_dense, ["3 2 2"]),
    "compressSparse": Counterpart(lambda x: x[largest_two_of_four(x)].reshape(len(x), 8), ["b 16"]),
    "expandSparse": Counterpart(lambda x: x.where(largest_two_of_four(x), 0), ["b 16"]),
    "sampledMatmul": Counterpart(lambda a, b: to_blocks(a @ b), ["4 k", "k 4"]),
    "sparseMatmul": Counterpart(sparse_matmul, ["b 4", "3 2 2"]),
    "sparseMatmulBackward": Counterpart(gradients(sparse_matmul), ["b 4", "b 4", "3 2 2"]),
    "softmax": along_rows(torch.softmax),
    "softmax along the first axis": Counterpart(lambda x: x.softmax(0), ["w b"]),
    "softmaxBackward": Counterpart(lambda dy, y: torch._softmax_backward_data(dy, y, -1, y.dtype), ["b w", "b w"]),
    "layerNorm": Counterpart(layer_norm, ["b w", "w", "w"]),
    "layerNormBackward": Counterpart(layer_norm_backward, ["b w", "b w", "w"]),
    "rmsNorm": Counterpart(rms_norm, ["b w", "w"]),
    "rmsNormBackward": Counterpart(gradients(rms_norm), ["b w", "b w", "w"]),
    "gelu": Counterpart(functional.gelu, ["b w"]),
    "gelu with tanh": Counterpart(tanh_gelu, ["b w"]),
    "geluBackward": Counterpart(gradients(functional.gelu), ["b w", "b w"]),
    "geluBackward with tanh": Counterpart(gradients(tanh_gelu), ["b w", "b w"]),
    "siluAndMultiply": Counterpart(silu_and_multiply, ["b 2w"], {"w": 2}),
    "siluAndMultiplyBackward": Counterpart(gradients(silu_and_multiply), ["b w", "b 2w"], {"w": 2}),
    "rotary": Counterpart(rotary, ["b h p 4", "p 2", "p 2"], {"b": 1, "h": 2, "p": 2}),
    "dropout of nothing": Counterpart(lambda x: functional.dropout(x, 0), ["b w"]),
    "dropout of everything": Counterpart(lambda x: functional.dropout(x, 1), ["b w"]),
    "embedding": Counterpart(lambda table, ids: functional.embedding(ids, table), ["e w", Fixed("b", "i64", [1, 0])]),
    "crossEntropy": Counterpart(cross_entropy, ["b w", TARGETS]),
    "crossEntropyBackward": Counterpart(gradients(cross_entropy), ["b", "b w", TARGETS]),
    "linearCrossEntropy": Counterpart(linear_cross_entropy, ["b k", "w k", "w", TARGETS]),
    # The rows are summed over, as the inner axis of a product is, so they are no batch.
    "linearCrossEntropyBackward, capped": Counterpart(
        gradients(capped_linear_cross_entropy), ["r", "r k", "w k", "w", Fixed("r", "i64", TARGETS.values)]
    ),
    "adamStep": third_step(torch.optim.Adam),
    "adamStep, decoupled": third_step(torch.optim.AdamW),
    "attention": Counterpart(attention, HEADS, HEAD_SIZES),
    "attention, bias": Counterpart(biased_attention, [*HEADS, "q k"], HEAD_SIZES),
    "attention, mask": Counterpart(masked_attention, [*HEADS, Fixed("k", "bool", [1, 0, 1])], HEAD_SIZES),
    "attention, causal": Counterpart(causal_attention, HEADS, HEAD_SIZES),
    "attentionBackward": Counterpart(gradients(attention), ["b 2 q e", *HEADS], HEAD_SIZES),
    "attentionBackward, causal": Counterpart(gradients(causal_attention), ["b 2 q e", *HEADS], HEAD_SIZES),
    "pagedAttention": Counterpart(paged_attention, ["b h d", "3 2 1 d", "3 2 1 e", *PAGING], {"h": 2, "d": 2, "e": 2}),
    "latentAttention": Counterpart(latent_attention, ["b h 3", "3 2 3", *PAGING], {"h": 2}),
    "mixtureOfExperts": Counterpart(
        mixture_of_experts, ["b f", "3 2i f", "3 f i", Fixed("b c", "i32", [0, 2, 1, 2, 2]), "b c"], {"c": 2, "i": 2}
    ),
    "mixtureOfExperts of one token": Counterpart(
        mixture_of_experts, ["1 f", "3 2i f", "3 f i", Fixed("1 c", "i32", [2, 0]), "1 c"], {"c": 2, "i": 2}
    ),
    "conv2d": Counterpart(
        on_images(functional.conv2d, stride=(2, 1), padding=(1, 2), dilation=(1, 2)), ["b h w 3", "2 r 2 3", "2"]
    ),
    "conv2d in groups": Counterpart(on_images(functional.conv2d, groups=2), ["b 3 w 6", "4 2 2 3"]),
    "conv2d, depthwise": Counterpart(on_images(functional.conv2d, groups=3, stride=2), ["b 4 w 3", "6 2 2 1"]),
    "maxPool2d": pooling(functional.max_pool2d, kernel_size=2, padding=1),
    "maxPool2d, dilated": pooling(
        functional.max_pool2d, kernel_size=(2, 3), stride=2, padding=1, dilation=2, ceil_mode=True
    ),
    "avgPool2d": pooling(functional.avg_pool2d, kernel_size=3, stride=2, padding=1, ceil_mode=True),
    "avgPool2d without padding": pooling(
        functional.avg_pool2d, kernel_size=(2, 3), padding=1, ceil_mode=True, count_include_pad=False
    ),
    "adaptiveAvgPool2d": pooling(functional.adaptive_avg_pool2d, output_size=(2, 3)),
    "concat": Counterpart(lambda *tensors: torch.cat(tensors, 1), ["b m 2", "b w 2"]),
    "copy": Counterpart(torch.clone, ["b w"]),
    "permute": Counterpart(lambda x: x.permute(2, 0, 1), ["b m n"], {"b": 2, "m": 2}),
    "cast to f16": cast_to(torch.float16),
    "cast to bf16": cast_to(torch.bfloat16),
    "cast to f8e4m3": cast_to(torch.float8_e4m3fn),
    "cast to f8e5m2": cast_to(torch.float8_e5m2),
    "cast to i32": cast_to(torch.int32),
    "cast to bool": cast_to(torch.bool),
    "reduce by sum": along_rows(torch.sum),
    "reduce by prod": along_rows(torch.prod),
    "reduce by mean": along_rows(torch.mean),
    "reduce by max": along_rows(torch.amax),
    "reduce by min": along_rows(torch.amin),
    "reduce by argmax": along_rows(torch.argmax),
    "reduce by argmin": along_rows(torch.argmin),
    "reduce all by mean": Counterpart(torch.mean, ["b w"]),
    "cumsum": along_rows(torch.cumsum),
    "cumsum down columns": Counterpart(lambda x: x.cumsum(0), ["b w"]),
    "sample": Counterpart(sample, ["b w", Fixed("b", "f32", [0.03, 0.97, 0.55, 0.3, 0.71])], {"b": 10, "w": 9}),
    "topk": Counterpart(lambda x: topk(x, True), ["b w"]),
    "topk of the least": Counterpart(lambda x: topk(x, False), ["b w"]),
    "elementwise": Counterpart(lambda a, b: torch.maximum(a, b) * math.pi + functional.relu(a), ["b w", "w"]),
}
