"""Borrows other libraries' tensors through DLPack, and finds the stream that their work is on."""

from __future__ import annotations

import ctypes
import functools
import sys
from typing import Any, Protocol

from .errors import describe, error


class Tensor(Protocol):
    """Anything with `__dlpack__`, such as an array of NumPy, PyTorch or CuPy."""

    def __dlpack__(self, *arguments: Any, **options: Any) -> Any: ...


VERSION = (1, 3)
ON_A_CARD = (2, 13)  # kDLCUDA and kDLCUDAManaged
READ_ONLY = 1
IS_COPIED = 2
IS_PADDED = 4
TENSOR_BYTES = 48

# DLPack forbids 0 for CUDA's legacy default stream, and has this number for it.
LEGACY_STREAM = 1


class ManagedHead(ctypes.Structure):
    """What comes before the `DLTensor` in a `DLManagedTensorVersioned`."""

    _fields_ = [
        ("major", ctypes.c_uint32),
        ("minor", ctypes.c_uint32),
        ("context", ctypes.c_void_p),
        ("deleter", ctypes.c_void_p),
        ("flags", ctypes.c_uint64),
    ]


HEAD_BYTES = ctypes.sizeof(ManagedHead)


class ExchangeApi(ctypes.Structure):
    """`DLPackExchangeAPI`. Its functions need the interpreter's lock, and raise Python's exceptions."""

    _fields_ = [
        ("major", ctypes.c_uint32),
        ("minor", ctypes.c_uint32),
        ("previous", ctypes.c_void_p),
        ("allocate", ctypes.c_void_p),
        ("export", ctypes.c_void_p),
        ("adopt", ctypes.c_void_p),
        ("describe", ctypes.PYFUNCTYPE(ctypes.c_int, ctypes.py_object, ctypes.c_void_p)),
        ("current_stream", ctypes.PYFUNCTYPE(ctypes.c_int, ctypes.c_int32, ctypes.c_int32, ctypes.c_void_p)),
    ]


def python_function(name: str, result: Any) -> Any:
    """A copy of our own, since the types of those in `ctypes.pythonapi` are shared with every other module."""
    return ctypes.PYFUNCTYPE(result, ctypes.py_object, ctypes.c_char_p)((name, ctypes.pythonapi))


capsule_is = python_function("PyCapsule_IsValid", ctypes.c_int)
capsule_pointer = python_function("PyCapsule_GetPointer", ctypes.c_void_p)


@functools.cache
def exchange_api(kind: type) -> ExchangeApi | None:
    capsule = getattr(kind, "__dlpack_c_exchange_api__", None)
    address = capsule_is(capsule, b"dlpack_exchange_api") and capsule_pointer(capsule, b"dlpack_exchange_api")
    while address:
        api = ExchangeApi.from_address(address)
        if api.major == VERSION[0]:
            return api
        address = api.previous
    return None


def card_of(tensor: Any) -> tuple[int, int] | None:
    """DLPack's type and number of the device, if it is one of NVIDIA's."""
    device = tensor.__dlpack_device__() if hasattr(tensor, "__dlpack_device__") else None
    return (int(device[0]), device[1]) if device and device[0] in ON_A_CARD else None


def current_stream(tensor: Any, card: tuple[int, int]) -> int:
    """The stream to which the tensor's library would queue work now. If it does not say, the default stream."""
    api = exchange_api(tensor.__class__)
    if api is None:
        # An older PyTorch tells its stream in neither way.
        torch = sys.modules.get("torch")
        if torch and isinstance(tensor, torch.Tensor):
            return int(torch.cuda.current_stream(card[1]).cuda_stream)
        return getattr(tensor, "__cuda_array_interface__", {}).get("stream") or 0
    stream = ctypes.c_void_p()
    api.current_stream(*card, ctypes.byref(stream))
    return stream.value or 0


def stream_handle(stream: Any) -> int | None:
    """The `CUstream` of a stream object of `cuda.core`, PyTorch or CuPy, or the number itself."""
    if stream is None:
        return None
    if hasattr(stream, "__cuda_stream__"):
        handle = stream.__cuda_stream__()[1]
    else:
        handle = getattr(stream, "cuda_stream", getattr(stream, "ptr", stream))
    if isinstance(handle, int) and 0 <= handle < 2**64:
        return handle
    raise error(
        "bad-argument", f"{describe(stream)} is not a stream", "give a stream object, or a CUstream as a number"
    )


def borrow(tensor: Any, stream: int | None) -> tuple[object, int, int]:
    """
    Gives a capsule, the address of the `DLTensor` in it, and its flags. The tensor's library makes `stream` wait for
    the work that it has queued. The capsule is never marked as used, so dropping it calls the deleter.
    """
    waiting = None if stream is None or card_of(tensor) is None else stream or LEGACY_STREAM
    try:
        capsule = tensor.__dlpack__(stream=waiting, max_version=VERSION, copy=False)
    except TypeError:
        capsule = tensor.__dlpack__() if waiting is None else tensor.__dlpack__(stream=waiting)
    try:
        address = capsule_pointer(capsule, b"dltensor_versioned")
    except ValueError:
        return capsule, capsule_pointer(capsule, b"dltensor"), 0
    head = ManagedHead.from_address(address)
    if head.major != VERSION[0]:
        raise BufferError(f"it has DLPack {head.major}.{head.minor}, and this package reads version {VERSION[0]}")
    return capsule, address + HEAD_BYTES, head.flags
