"""The package with NumPy alone. It runs with no Node and no other program on the path."""

import copy
import ctypes
import dataclasses
import inspect
import os
import pickle
import subprocess
import sys
import unittest
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import sample


def floats(*values):
    return np.array(values, dtype=np.float32)


def ramp(count=4096):
    return np.arange(count, dtype=np.float32)


def python(source, **variables):
    command = [sys.executable, "-c", f"import numpy as np, sample\n{source}"]
    return subprocess.run(command, capture_output=True, text=True, env={**os.environ, **variables})


class Arrays(unittest.TestCase):
    def refuses(self, code, message, kernel, *arguments, grid=1):
        with self.assertRaisesRegex(sample.TilecError, message) as caught:
            kernel(*arguments, grid=grid)
        self.assertEqual(caught.exception.code, code)
        return caught.exception

    def test_a_launch_loads_neither_llvm_nor_torch(self):
        x, out = ramp(), np.zeros(4096, np.float32)
        sample.add(x, y=2 * x, out=out, grid=(4,))
        np.testing.assert_array_equal(out, 3 * x)
        self.assertNotIn("LLVM", Path("/proc/self/maps").read_text())
        self.assertNotIn("torch", sys.modules)

    def test_a_kernel_shows_its_parameters_and_constants(self):
        self.assertEqual(list(inspect.signature(sample.add).parameters), ["x", "y", "out", "grid", "stream"])
        self.assertEqual(sample.add.constants, {"BLOCK": 1024})
        self.assertIn("It writes out", sample.add.__doc__)

    def test_a_kernel_is_pickled_by_name(self):
        self.assertIs(pickle.loads(pickle.dumps(sample.lambda_)), sample.lambda_)
        self.assertIs(copy.deepcopy(sample.add), sample.add)

    def test_the_dtype_chooses_the_variant(self):
        for dtype in (np.float32, np.float64):
            x, y = np.full(4, 1 / 3, dtype), np.zeros(4, dtype)
            sample.scale(x, 0.5, y, grid=np.int64(1))
            np.testing.assert_array_equal(y, x / 2)
        half = np.zeros(8, np.float16)
        self.refuses("assumption-violated", "of f32 or f64 with rank 1, but is one of f16", sample.scale, half, 1, half)
        self.refuses("assumption-violated", r"\(y\) must be a tensor of f64 with", sample.scale, x, 1, ramp(4))

    def test_scalars(self):
        out, bits = np.zeros(4, np.float32), np.zeros(2, np.uint64)
        sample.scalars(np.int16(-3), 0.1, True, 2**64 - 1, out, bits, grid=1)
        np.testing.assert_array_equal(out, [-3, np.float16(0.1), 1, 0])
        self.assertEqual(bits[0], 2**64 - 1)
        self.refuses("bad-argument", r"\(N\).*but is 0.5\n.*f32", sample.scalars, 0.5, 0, True, 0, out, bits)
        self.refuses("bad-argument", r"\(half\).*a number", sample.scalars, 1, "1", True, 0, out, bits)
        self.refuses("bad-argument", r"\(seed\)", sample.scalars, 1, 0, True, -1, out, bits)
        self.refuses("assumption-violated", "32-bit", sample.scalars, 2**31, 0, True, 0, out, bits)
        self.refuses("assumption-violated", "of bool", sample.scalars, 1, 0, 2, 0, out, bits)

    def test_objects_tuples_and_absent_arguments(self):
        layer = {"weights": [ramp(4), floats(1, 1, 1, 1)], "gain": 2}
        for given in (layer, dataclasses.make_dataclass("Layer", layer)(**layer)):
            out = np.zeros(4, np.float32)
            sample.grouped(given, out, grid=1)
            np.testing.assert_array_equal(out, [2, 4, 6, 8])
        for message, wrong in [
            ("layer must have a member gain", {"weights": layer["weights"]}),
            ("layer.weights must be a list or a tuple of 2", {**layer, "weights": [out]}),
            ("layer.bias was compiled as absent", {**layer, "bias": out}),
            ("layer.other is a member", {**layer, "other": 1}),
        ]:
            self.refuses("assumption-violated", message, sample.grouped, wrong, out)
        self.refuses("assumption-violated", "mask was compiled as absent", sample.grouped, layer, out, out)

    def test_reserved_names_get_an_underscore(self):
        out = np.zeros(4, np.float32)
        sample.lambda_(from_=ramp(4), int_=10, grid_=out, grid=1)
        np.testing.assert_array_equal(out, [10, 11, 12, 13])

    def test_what_does_not_fit_is_refused_before_it_runs(self):
        x, out = ramp(16), np.zeros(16, np.float32)
        frozen = np.zeros(16, np.float32)
        frozen.flags.writeable = False
        for code, message, arguments in [
            ("assumption-violated", "stride of 1.*\n.*--no-unit-stride", (ramp(32)[::2], x, out)),
            ("assumption-violated", "address.*\n.*--no-aligned-addresses", (x, ramp(17)[1:], out)),
            ("assumption-violated", "size along axis 0", (x[:7], x, out)),
            ("assumption-violated", r"\(x\) and argument 2 \(out\) must not overlap", (out, x, out)),
            ("bad-argument", "negative stride", (x[::-1], x, out)),
            ("bad-argument", "must be a tensor with __dlpack__, but is a value of type list", ([1.0], x, out)),
            ("bad-argument", "but is None", (x, None, out)),
            ("bad-argument", "cannot be shared through DLPack", (x.astype(">f4"), x, out)),
            ("read-only", r"\(out\) of add is read-only", (x, x, frozen)),
        ]:
            self.assertIsInstance(self.refuses(code, message, sample.add, *arguments), ValueError)
        for grid in (1.5, (), (1, 1, 1, 1), None, (-1,), 2**70):
            refusal = self.refuses("bad-grid", "is not a grid", sample.add, x, x, out, grid=grid)
        self.assertFalse(out.any())
        self.assertEqual(pickle.loads(pickle.dumps(refusal)).code, "bad-grid")
        sample.add(frozen, x, out, grid=1)

    def test_each_deleter_runs_once(self):
        """NumPy's deleter gives back the reference that its structure holds."""
        x, out = ramp(16), np.zeros(16, np.float32)
        before = sys.getrefcount(x), sys.getrefcount(out)
        sample.add(x, x, out, grid=1)
        with self.assertRaises(sample.TilecError):
            sample.add(x, out, out, grid=1)
        self.assertEqual((sys.getrefcount(x), sys.getrefcount(out)), before)

    def test_a_producer_from_before_dlpack_1(self):
        class Old:
            def __dlpack__(self, stream=None):
                return out.__dlpack__()

        out = np.zeros(4, np.float32)
        sample.add(ramp(4), ramp(4), Old(), grid=1)
        np.testing.assert_array_equal(out, [0, 2, 4, 6])

    def test_a_later_major_version_is_refused(self):
        class Future:
            def __dlpack__(self, **options):
                capsule = ramp(4).__dlpack__(**options)
                ctypes.c_uint32.from_address(
                    sample._tilec.tensors.capsule_pointer(capsule, b"dltensor_versioned")
                ).value = 2
                return capsule

        self.refuses("bad-argument", "DLPack 2", sample.add, Future(), ramp(4), ramp(4))

    def test_logs_and_assertions(self):
        ran = python("sample.checked(np.array([0.1, 1e-7, -2, 1e21], np.float32), grid=4)")
        self.assertEqual(ran.stdout.splitlines()[:3], ["value 0.1", "value 1e-7", "value -2"])
        self.assertRegex(ran.stderr, r"block \(2, 0, 0\): no value is negative\n  --> .*kernels\.ts:\d+")

    def test_threads_and_forks(self):
        x = ramp(2**19)

        def is_right(factor):
            out = np.zeros_like(x)
            sample.add(x, x * factor, out, grid=512)
            return np.array_equal(out, x * (factor + 1))

        with ThreadPoolExecutor(4) as pool:
            self.assertTrue(all(pool.map(is_right, range(16))))
        child = os.fork()
        if child == 0:
            os._exit(0 if is_right(3) else 1)
        self.assertEqual(os.waitpid(child, 0)[1], 0)

    def test_the_environment(self):
        launch = "x = np.ones(4, np.float32); y = x * 0; sample.add(x, x, y, grid=1); print(y[0])"
        lowest = {"x86_64": "x86-64"}.get(os.uname().machine, "aarch64")
        self.assertEqual(python(launch, TILEC_CPU_LEVEL=lowest, TILEC_THREADS="3").stdout, "2.0\n")
        self.assertIn('TILEC_CPU_LEVEL cannot be "z80"', python(launch, TILEC_CPU_LEVEL="z80").stderr)
        self.assertIn('TILEC_THREADS cannot be "0"', python(launch, TILEC_THREADS="0").stderr)


unittest.main()
