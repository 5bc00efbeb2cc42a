"""
Tensors on the stand-in driver's card, from a library that keeps to DLPack and notes what it is asked. This runs inside
Node, whose simulator is the card.
"""

import ctypes
import os
import unittest

import numpy as np
import sample
from sample._tilec import tensors

driver = ctypes.CDLL(os.environ["TILEC_LIBCUDA"])
driver.standInViolations.restype = ctypes.c_char_p
Handle = ctypes.c_uint64
# The stand-in's device addresses are the host's, and this.
DEVICE_BIAS = 1 << 49

new_capsule = ctypes.PYFUNCTYPE(ctypes.py_object, ctypes.c_void_p, ctypes.c_char_p, ctypes.c_void_p)(
    ("PyCapsule_New", ctypes.pythonapi)
)


def made_by(function, *arguments):
    result = Handle()
    assert function(ctypes.byref(result), *arguments) == 0
    return result.value


assert driver.cuInit(0) == 0
assert driver.cuCtxSetCurrent(Handle(made_by(driver.cuDevicePrimaryCtxRetain, 0))) == 0


def new_stream():
    """It is not ordered with the default stream."""
    return made_by(driver.cuStreamCreate, 1)


class OnCard:
    def __init__(self, values):
        self.address = made_by(driver.cuMemAlloc_v2, Handle(16))
        self.memory = np.ctypeslib.as_array((ctypes.c_float * 4).from_address(self.address - DEVICE_BIAS))
        self.memory[:] = values
        self.waiting = []

    def __dlpack_device__(self):
        return 2, 0

    def __dlpack__(self, *, stream, **options):
        self.waiting.append(stream)
        capsule = self.memory.__dlpack__(**options)
        tensor = tensors.capsule_pointer(capsule, b"dltensor_versioned") + tensors.HEAD_BYTES
        Handle.from_address(tensor).value = self.address
        ctypes.c_int32.from_address(tensor + 8).value = 2
        return capsule


class Streams(unittest.TestCase):
    def runs_on(self, expected, kind=OnCard, **options):
        """The stand-in runs a stream's work only when that stream is waited for."""
        x, out = kind([1, 2, 3, 4]), kind(0)
        sample.add(x, x, out, grid=1, **options)
        self.assertEqual((x.waiting, out.waiting), ([expected or 1] * 2, [expected or 1]))
        self.assertEqual(driver.cuStreamSynchronize(Handle(new_stream() if expected == 0 else 0)), 0)
        self.assertEqual(out.memory.tolist(), [0] * 4)
        self.assertEqual(driver.cuStreamSynchronize(Handle(expected)), 0)
        self.assertEqual((out.memory.tolist(), driver.standInViolations()), ([2, 4, 6, 8], b""))

    def test_the_default_stream(self):
        self.runs_on(0)

    def test_a_stream_that_is_given(self):
        stream = new_stream()
        self.runs_on(stream, stream=stream)
        for members in ({"cuda_stream": stream}, {"ptr": stream}, {"__cuda_stream__": lambda self: (0, stream)}):
            self.runs_on(stream, stream=type("Stream", (), members)())

    def test_the_current_stream_of_the_array_interface(self):
        stream = new_stream()
        self.runs_on(stream, type("Array", (OnCard,), {"__cuda_array_interface__": {"stream": stream}}))

    def test_the_current_stream_of_the_exchange_api(self):
        stream = new_stream()

        def current_stream(kind, ordinal, result):
            Handle.from_address(result).value = stream if (kind, ordinal) == (2, 0) else 0
            return 0

        api = tensors.ExchangeApi(
            major=1, current_stream=dict(tensors.ExchangeApi._fields_)["current_stream"](current_stream)
        )
        later = tensors.ExchangeApi(major=2, previous=ctypes.addressof(api))
        name = b"dlpack_exchange_api"
        capsule = new_capsule(ctypes.addressof(later), name, None)
        self.runs_on(stream, type("Array", (OnCard,), {"__dlpack_c_exchange_api__": capsule}))

    def test_mistakes(self):
        with self.assertRaisesRegex(sample.ArgumentError, r"\(y\) of add is on cpu, but argument 0 \(x\) is on cuda:0"):
            sample.add(OnCard(0), np.ones(4, np.float32), OnCard(0), grid=1)
        with self.assertRaisesRegex(sample.ArgumentError, "'default' is not a stream"):
            sample.add(OnCard(0), OnCard(0), OnCard(0), grid=1, stream="default")


outcome = unittest.TextTestRunner().run(unittest.defaultTestLoader.loadTestsFromTestCase(Streams))
