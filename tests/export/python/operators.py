"""The package with PyTorch, and the layer norm of examples/pytorch."""

import io
import unittest

import norms
import numpy as np
import sample
import torch
from layer_norm import layer_norm
from torch.testing import assert_close


def layer_inputs(rows, width, dtype):
    torch.manual_seed(rows)
    return [torch.randn(*shape, dtype=dtype, requires_grad=True) for shape in [(rows, width), (width,), (width,)]]


def ours(x, weight, bias):
    return layer_norm(x.sin(), weight, bias, 2**-16)[0].cos().sum()


def theirs(x, weight, bias):
    return torch.nn.functional.layer_norm(x.sin(), weight.shape, weight, bias, 2**-16).cos().sum()


def doubled(x):
    out = torch.empty_like(x)
    sample.add(x, x.clone(), out, grid=(x.numel() + 1023) // 1024)
    return out


class LayerNorm(unittest.TestCase):
    def agrees(self, function, rows, width):
        inputs = layer_inputs(rows, width, torch.float32)
        found, expected = function(*inputs), theirs(*inputs)
        assert_close(found, expected, rtol=1e-4, atol=1e-3)
        assert_close(torch.autograd.grad(found, inputs), torch.autograd.grad(expected, inputs), rtol=1e-3, atol=1e-3)

    def test_eagerly(self):
        for rows, width in [(1, 1), (70, 333), (0, 8), (300, 1024)]:
            self.agrees(ours, rows, width)

    def test_under_inductor_with_dynamic_shapes(self):
        compiled = torch.compile(ours, fullgraph=True, dynamic=True)
        self.agrees(compiled, 70, 333)
        with torch.compiler.set_stance("fail_on_recompile"):
            self.agrees(compiled, 33, 400)

    def test_gradcheck(self):
        self.assertTrue(
            torch.autograd.gradcheck(lambda *given: layer_norm(*given, 1e-5)[0], layer_inputs(3, 7, torch.float64))
        )

    def test_opcheck(self):
        results = torch.library.opcheck(layer_norm, (*layer_inputs(3, 7, torch.float32), 1e-5))
        self.assertEqual(list(results.values()), ["SUCCESS"] * 4)

    def test_opcheck_of_the_kernels_themselves(self):
        x, weight, bias = (each.detach() for each in layer_inputs(3, 7, torch.float32))
        out, mean, scale = torch.zeros(3, 7), torch.zeros(3), torch.zeros(3)
        torch.library.opcheck(torch.ops.norms.forward, (x, weight, bias, 1e-5, out, mean, scale, [3]))
        gradients = [torch.zeros_like(each) for each in (x, weight, bias)]
        torch.library.opcheck(torch.ops.norms.backward, (x.cos(), x, weight, mean, scale + 1, *gradients, [1]))

    def test_the_statistics_have_no_gradient(self):
        self.assertEqual(
            [each.requires_grad for each in layer_norm(*layer_inputs(2, 4, torch.float32), 0.1)], [True, False, False]
        )

    def test_a_second_derivative_is_refused(self):
        inputs = layer_inputs(2, 4, torch.float32)
        with self.assertRaisesRegex(norms.TilecError, "requires a gradient"):
            torch.autograd.grad(ours(*inputs), inputs, create_graph=True)


class Launches(unittest.TestCase):
    def test_on_torchs_own_memory(self):
        whole = torch.zeros(16)
        sample.add(torch.ones(4), torch.arange(4.0), whole[8:12], grid=1)
        self.assertEqual(whole[7:13].tolist(), [0, 1, 2, 3, 4, 0])

    def test_is_one_node_of_a_graph_that_can_be_saved(self):
        class Module(torch.nn.Module):
            def forward(self, x):
                return doubled(x) + 1

        saved = io.BytesIO()
        torch.export.save(torch.export.export(Module(), (torch.ones(8),), strict=True), saved)
        program = torch.export.load(saved)
        self.assertIn("torch.ops.sample.add.default", program.graph_module.code)
        self.assertEqual(program.module()(torch.ones(8)).tolist(), [3] * 8)

    def test_groups_and_scalars_are_traced(self):
        def function(x, bits):
            out, numbers = torch.empty_like(x), torch.zeros(4)
            sample.grouped({"weights": (x, x + 1), "gain": 2}, out, grid=(1,))
            sample.scalars(x.shape[0], 0.5, True, 2**64 - 2, numbers, bits, grid=[1, 1])
            return out, numbers

        for run in (function, torch.compile(function, fullgraph=True, backend="aot_eager")):
            bits = torch.zeros(2, dtype=torch.uint64)
            self.assertEqual([each.tolist() for each in run(torch.arange(4.0), bits)], [[2, 6, 10, 14], [4, 0.5, 1, 0]])
            self.assertEqual(bits.tolist(), [2**64 - 2, 0])

    def test_the_assumptions_are_checked_there_too(self):
        compiled = torch.compile(doubled, fullgraph=True, backend="aot_eager")
        for run in (doubled, compiled):
            with self.assertRaisesRegex(sample.ArgumentError, "stride of 1"):
                run(torch.ones(16)[::2])
        with self.assertRaisesRegex(sample.ArgumentError, "is not a grid"):
            sample.add(torch.ones(4), torch.ones(4), torch.ones(4), grid=(0.5,))

    def test_autograd_sees_a_write(self):
        for other in (torch.ones(4), np.ones(4, np.float32)):
            saved = torch.ones(4)
            product = torch.ones(4, requires_grad=True) * saved
            sample.add(other, other, saved, grid=1)
            with self.assertRaisesRegex(RuntimeError, "modified by an inplace operation"):
                product.sum().backward()

    def test_a_gradient_is_never_dropped_in_silence(self):
        weight = torch.nn.Parameter(torch.ones(4))
        with self.assertRaisesRegex(sample.ArgumentError, r"\(x\) of add requires a gradient"):
            doubled(weight)
        for mode in (torch.no_grad, torch.inference_mode):
            with mode():
                self.assertEqual(doubled(weight).tolist(), [2] * 4)

    def test_pairs_of_fp4(self):
        pairs = torch.full((2, 16), 0x72, dtype=torch.uint8).view(torch.float4_e2m1fn_x2)
        out = torch.zeros(2, 32)
        sample.widen(pairs, out, grid=1)
        self.assertEqual(out.tolist(), [[1, 6] * 16] * 2)


class Operators(unittest.TestCase):
    def scale(self, **options):
        return sample.scale.operator(
            outputs=lambda x: torch.empty_like(x), grid=lambda y, BLOCK: -(-len(y) // BLOCK), **options
        )

    def test_a_backward_kernel_takes_any_layout_of_gradient(self):
        scale = self.scale(backward=sample.scaleBackward)
        x = torch.ones(100, requires_grad=True)
        for loss in (lambda y: y.sum(), lambda y: (torch.cat([torch.ones(1), y]) * torch.ones(101)).sum()):
            self.assertEqual(torch.autograd.grad(loss(scale(x, 3.0)), x)[0].tolist(), [3] * 100)

    def test_a_backward_function(self):
        scale = self.scale(backward=lambda d_y, factor: d_y * factor, name="tripled")
        x = torch.randn(4, dtype=torch.float64, requires_grad=True)
        self.assertTrue(torch.autograd.gradgradcheck(lambda x: torch.ops.sample.tripled(x, 3.0) ** 2, [x]))
        torch.library.opcheck(scale, (x, 3.0))

    def test_mistakes(self):
        for message, options in [
            ("has a parameter dz, which names nothing\nhint: it may name x, factor, y", {"backward": lambda dz: dz}),
            ("takes the gradient of no output", {"backward": lambda x: x}),
            ("add writes out, which is not the gradient of an input", {"backward": sample.add}),
        ]:
            with self.assertRaisesRegex(sample.ArgumentError, message):
                self.scale(**options)
        with self.assertRaisesRegex(sample.ArgumentError, "a tensor for each of y"):
            sample.scale.operator(outputs=lambda x: (x, x), grid=1)(torch.ones(4), 1.0)
        with self.assertRaisesRegex(RuntimeError, "no autograd formula"):
            self.scale()(torch.ones(4, requires_grad=True), 1.0).sum().backward()


unittest.main()
