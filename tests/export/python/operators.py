"""The package with PyTorch, and the layer norm of examples/pytorch."""

import copy
import importlib
import io
import os
import pickle
import sys
import unittest
from concurrent.futures import ThreadPoolExecutor
from unittest import mock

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
        gradients = torch.autograd.grad(ours(*inputs), inputs, create_graph=True)
        with self.assertRaisesRegex(norms.TilecError, "no second derivative"):
            gradients[0].sum().backward()

    def test_gradients_for_each_sample_by_torch_func(self):
        x, weight, bias = (each.detach() for each in layer_inputs(6, 4, torch.float64))
        found, expected = (
            torch.vmap(torch.func.grad(function, (0, 1)), (0, None, None))(x.view(2, 3, 4), weight, bias)
            for function in (ours, theirs)
        )
        assert_close(found, expected)

    def test_forward_mode_is_refused(self):
        x, weight, bias = (each.detach() for each in layer_inputs(2, 4, torch.float32))
        for differentiate in (
            lambda: torch.func.jvp(lambda x: ours(x, weight, bias), (x,), (x,)),
            lambda: torch.func.hessian(ours)(x, weight, bias),
            lambda: torch.func.jvp(doubled, (bias,), (bias,)),
        ):
            with self.assertRaisesRegex(RuntimeError, "no derivative in forward mode"):
                differentiate()

    def test_a_module_that_holds_it_can_be_copied_and_saved(self):
        module = torch.nn.Module()
        module.norm = layer_norm
        self.assertIs(copy.deepcopy(module).norm, layer_norm)
        self.assertIs(pickle.loads(pickle.dumps(module)).norm, layer_norm)


class Launches(unittest.TestCase):
    def test_on_torchs_own_memory(self):
        whole = torch.zeros(16)
        sample.add(torch.ones(4), torch.arange(4.0), whole[8:12], grid=1)
        self.assertEqual(whole[7:13].tolist(), [0, 1, 2, 3, 4, 0])

    def test_on_torchs_own_threads(self):
        """The library's own threads would live for seconds after a launch."""
        self.addCleanup(torch.set_num_threads, torch.get_num_threads())
        torch.set_num_threads(3)
        x = torch.arange(2.0**20).sqrt()
        threads = set(os.listdir("/proc/self/task"))
        self.assertTrue(torch.equal(doubled(x), 2 * x))
        self.assertLessEqual(set(os.listdir("/proc/self/task")), threads)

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

    def test_what_pytorch_refuses_gets_the_packages_error(self):
        x, y = torch.ones(4), torch.ones(4)
        for message, arguments, grid in [
            (r"\(factor\) of scale must be a number, but is None", (x, None, y), 1),
            (r"\(factor\) of scale requires a gradient", (x, torch.ones((), requires_grad=True), y), 1),
            (r"\(x\) of scale .* layout is torch.sparse_coo", (x.to_sparse(), 1, y), 1),
            (r"\(y\) of scale is on cpu, but argument 0 \(x\) is on meta", (x.to("meta"), 1, y), 1),
            ("negation is pending", (torch._neg_view(x), 1, y.numpy()), 1),
            ("is not a grid", (x, 1, y), [(1,)]),
        ]:
            with self.assertRaisesRegex(sample.ArgumentError, message):
                sample.scale(*arguments, grid=grid)

    def test_a_list_of_parameters(self):
        out = torch.zeros(4)
        with torch.no_grad():
            sample.grouped({"weights": torch.nn.ParameterList([out + 1, out + 2]), "gain": 1}, out, grid=1)
        self.assertEqual(out.tolist(), [3] * 4)

    def test_a_launch_that_no_graph_can_hold_breaks_the_graph(self):
        def function(x):
            out = torch.empty_like(x)
            sample.add(x + 1, x, out, grid=1, stream=0)
            return out * 2

        self.assertEqual(torch.compile(function, backend="eager")(torch.ones(4)).tolist(), [6] * 4)

    def test_importing_again(self):
        with mock.patch.dict(sys.modules):
            for name in [name for name in sys.modules if name.startswith("sample")]:
                del sys.modules[name]
            out = torch.zeros(4)
            importlib.import_module("sample").add(out + 1, out + 1, out, grid=1)
        self.assertEqual(doubled(out).tolist(), [4] * 4)
        importlib.reload(sample)
        library = copy.copy(sample._library)
        library.digest = "that of other kernels"
        with self.assertRaisesRegex(ImportError, "torch.ops.sample.add exists"):
            sample._tilec.Kernel(library, "add", {}, [], {})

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
        for run in (scale, torch.compile(scale, fullgraph=True, backend="aot_eager")):
            for loss in (lambda y: y.sum(), lambda y: (torch.cat([torch.ones(1), y]) * torch.ones(101)).sum()):
                self.assertEqual(torch.autograd.grad(loss(run(x, 3.0)), x)[0].tolist(), [3] * 100)

    def test_an_input_that_the_backward_pass_does_not_name_is_not_kept(self):
        y = self.scale(backward=sample.scaleBackward, backward_grid=1)(torch.ones(4, requires_grad=True), 3.0)
        self.assertEqual(y.grad_fn.saved_tensors, ())

    def test_a_seed_of_64_bits(self):
        scalars = sample.scalars.operator(outputs=lambda: (torch.zeros(4), torch.zeros(2, dtype=torch.uint64)), grid=1)
        for seed in (2**64 - 2, np.uint64(2**64 - 2)):
            self.assertEqual(scalars(1, 0.5, seed=seed, flag=True)[1].tolist(), [2**64 - 2, 0])

    def test_compiled_graphs_are_not_reused_after_a_change(self):
        """A new thread starts with the default settings, as a new process does."""

        def cache_tag(operator):
            with ThreadPoolExecutor(1) as pool:
                pool.submit(operator, torch.ones(4, device="meta"), 1.0).result()
                return pool.submit(lambda: torch.compiler.config.cache_key_tag).result()

        first, same = (cache_tag(self.scale(name="cached", backward=lambda d_y: d_y)) for _ in range(2))
        changed = cache_tag(self.scale(name="cached", backward=lambda d_y: -d_y))
        with mock.patch.object(sample.scale._entry.library, "digest", "that of other kernels"):
            recompiled = cache_tag(self.scale(name="cached", backward=lambda d_y: -d_y))
        self.assertEqual(first, same)
        self.assertEqual(first.split()[0], changed.split()[0])
        self.assertNotEqual(first.split()[1], changed.split()[1])
        self.assertNotEqual(changed.split()[0], recompiled.split()[0])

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
            ("torch.ops.sample.add exists", {"name": "add"}),
        ]:
            with self.assertRaisesRegex(sample.ArgumentError, message):
                self.scale(**options)
        with self.assertRaisesRegex(sample.ArgumentError, "a tensor for each of y"):
            sample.scale.operator(outputs=lambda x: (x, x), grid=1)(torch.ones(4), 1.0)
        for message, backward in [
            ("has no backward pass", None),
            ("a gradient for each of x, factor", lambda d_y: ()),
            ("a gradient for each of x, factor", lambda d_y: (d_y, d_y)),
        ]:
            with self.assertRaisesRegex(sample.ArgumentError, message):
                self.scale(backward=backward)(torch.ones(4, requires_grad=True), 1.0).sum().backward()


unittest.main()
