"""Registers a kernel as an operator of PyTorch that writes some of its arguments, and returns nothing."""

from __future__ import annotations

import ctypes
import re
import sys
from collections.abc import Sequence
from numbers import Integral
from typing import Any

import torch
from torch.autograd import forward_ad

from . import tensors
from .errors import TilecError, error
from .library import Entry, Slot, bad_grid, grid_bytes
from .torch_caches import CacheMark

IS_SUPPORTED = hasattr(torch.library, "register_fake")

# What starts a parallel region in PyTorch's own OpenMP library, if it was built with one.
OPENMP = getattr(ctypes.CDLL(torch._C.__file__), "GOMP_parallel", None)

SCHEMA_TYPES = {"tensor": "Tensor", "int": "SymInt", "u64": "SymInt", "bool": "bool", "float": "float"}


def namespace_of(entry: Entry) -> str:
    return re.sub(r"\W", "_", entry.library.module, flags=re.ASCII)


def owners_in(namespace: str) -> dict[str, TorchOperator]:
    """
    What has registered each kernel's operator. PyTorch frees one when its `Library` is collected, though others may
    still call it. So these outlive the package, and one that is imported again takes them over.
    """
    owners: dict[str, TorchOperator] = vars(getattr(torch.ops, namespace)).setdefault("_tilec_owners", {})
    return owners


def stride_tag() -> Any:
    """The compiler must hand over each tensor with the strides that it has in eager mode, which the kernel checks."""
    return getattr(torch.Tag, "needs_exact_strides", torch.Tag.needs_fixed_stride_order)


def declaration(slot: Slot, position: int) -> str:
    return f"{SCHEMA_TYPES[slot.kind]}{f'(a{position}!)' if slot.is_written else ''} {slot.name}"


def as_signed(value: Any) -> Any:
    """PyTorch's integers have a sign, so a u64 goes as the i64 with its bits."""
    number = int(value) if not isinstance(value, int) and isinstance(value, Integral) else value
    return number - 2**64 if isinstance(number, int) and 2**63 <= number < 2**64 else value


def no_tangents(name: str) -> Exception:
    return error("bad-argument", f"{name} has no derivative in forward mode", "use reverse mode, as in torch.func.vjp")


def refuse_tangents(name: str, values: Sequence[Any]) -> None:
    """PyTorch would drop them in silence."""
    for value in values if forward_ad._current_level >= 0 else ():
        if isinstance(value, torch.Tensor) and forward_ad.unpack_dual(value).tangent is not None:
            raise no_tangents(name)


class TorchOperator:
    def __init__(self, entry: Entry) -> None:
        self.entry = entry
        self.name = entry.name
        self.tensor_positions = entry.tensor_positions
        self.written_positions = [i for i, slot in enumerate(entry.slots) if slot.is_written]
        self.u64_positions = [i for i, slot in enumerate(entry.slots) if slot.kind == "u64"]
        api = tensors.exchange_api(torch.Tensor)
        self.describe = api.describe if api and api.describe else None
        self.room = ctypes.c_uint64 * (len(self.tensor_positions) * tensors.TENSOR_BYTES // 8)
        self.untraced_launch: Any = None
        self.cache_mark = CacheMark(entry.library.digest)
        self.overload = self.register()

    def register(self) -> Any:
        """`torch.library.custom_op` would do the same, but adds several times a launch's own time to each call."""
        namespace = namespace_of(self.entry)
        qualified = f"{namespace}::{self.name}"
        operators = getattr(torch.ops, namespace)
        owners = owners_in(namespace)
        owner = owners.get(self.name)
        if owner and owner.entry.library.digest == self.entry.library.digest:
            owner.entry = self.entry
            return owner.overload
        if hasattr(operators, self.name):
            hint = "start Python again, or compile the package under another name"
            raise ImportError(f"torch.ops.{namespace}.{self.name} exists, and is another operator\nhint: {hint}")
        self.library = library = torch.library.Library(namespace, "FRAGMENT")
        parameters = [declaration(slot, i) for i, slot in enumerate(self.entry.slots)]
        schema = f"{self.name}({', '.join([*parameters, 'SymInt[] grid'])}) -> ()"
        library.define(schema, tags=(torch.Tag.pt2_compliant_tag, stride_tag()))
        library.impl(self.name, self.run, "CompositeExplicitAutograd")
        library.impl(self.name, torch.library.fallthrough_kernel, "Autograd")
        torch.library.register_fake(qualified, lambda *arguments: self.run_fake(arguments), lib=library)
        owners[self.name] = self
        return getattr(operators, self.name).default

    def call(self, values: Sequence[Any], grid: Any, stream: Any) -> None:
        """`torch.compile` traces this, and sees one call of the operator."""
        own = [i for i, value in enumerate(values) if isinstance(value, torch.Tensor)]
        if torch.is_grad_enabled():
            for i in own:
                if values[i].requires_grad:
                    raise self.needs_gradient(i)
        refuse_tangents(self.name, values)
        if stream is not None or not own or (own != self.tensor_positions and self.has_foreign_tensor(own)):
            return self.launch_outside_graphs(values, grid, stream)
        sizes = list(grid) if isinstance(grid, (tuple, list)) else [grid]
        for size in sizes:
            if isinstance(size, (float, str)) or size is None or callable(size):
                raise bad_grid(grid)
        given = values
        if self.u64_positions:
            values = [as_signed(value) if i in self.u64_positions else value for i, value in enumerate(values)]
        try:
            self.overload(*values, sizes)
        except RuntimeError as cause:
            if not isinstance(cause, TilecError) and not torch.compiler.is_compiling():
                self.explain(given, grid)
            raise

    def has_foreign_tensor(self, own: Sequence[int]) -> bool:
        return not self.tensor_positions or any(i not in own for i in self.tensor_positions)

    def explain(self, values: Sequence[Any], grid: Any) -> None:
        """Raises the package's own error, if it has one for what PyTorch has refused."""
        for i in self.tensor_positions:
            if values[i].layout != torch.strided:
                raise self.entry.unfit_tensor(i, values[i], BufferError(f"its layout is {values[i].layout}")) from None
        self.entry.pack_words([0 if i in self.tensor_positions else value for i, value in enumerate(values)])
        grid_bytes(grid)

    def run_fake(self, values: Sequence[Any]) -> None:
        """It runs in place of the kernel if any tensor is fake or on `meta`, also when the others are real."""
        self.cache_mark.add()
        for i in self.tensor_positions:
            first = self.tensor_positions[0]
            if values[i].device != values[first].device:
                own, other = self.entry.slots[i].label, self.entry.slots[first].label
                message = f"{own} of {self.name} is on {values[i].device}, but {other} is on {values[first].device}"
                raise error("device-mismatch", message)

    def needs_gradient(self, position: int) -> Exception:
        message = f"{self.entry.slots[position].label} of {self.name} requires a gradient, which a launch cannot give"
        hint = f"{self.name}.operator(...) makes a differentiable operator; or call it under torch.no_grad()"
        return error("bad-argument", message, hint)

    def run(self, *arguments: Any) -> None:
        """The operator's implementation, whose last argument is the grid."""
        *values, grid = arguments
        for i in self.u64_positions:
            values[i] %= 2**64
        if self.describe is None or not self.tensor_positions:
            return self.launch_by_dlpack(values, grid, None)
        words = list(values)
        room = self.room()
        address = ctypes.addressof(room)
        for i in self.tensor_positions:
            self.describe(values[i], address)
            words[i] = address
            address += tensors.TENSOR_BYTES
        first = values[self.tensor_positions[0]]
        stream = tensors.current_stream(first, (tensors.ON_A_CARD[0], first.get_device())) if first.is_cuda else None
        self.entry.library.follow_threads(torch.get_num_threads(), OPENMP)
        self.entry.submit(words, grid, stream)
        self.mark_written(values)

    def launch_outside_graphs(self, values: Sequence[Any], grid: Any, stream: Any) -> None:
        """`torch.compile` fails on capsules and `ctypes`. To keep it out imports it, which takes a second."""
        if "torch._dynamo" not in sys.modules:
            return self.launch_by_dlpack(values, grid, stream)
        if self.untraced_launch is None:
            self.untraced_launch = torch.compiler.disable(self.launch_by_dlpack)
        self.untraced_launch(values, grid, stream)

    def launch_by_dlpack(self, values: Sequence[Any], grid: Any, stream: Any) -> None:
        own = [i for i in self.tensor_positions if isinstance(values[i], torch.Tensor)]
        if not own:
            return self.entry.launch(values, grid, tensors.stream_handle(stream))
        detached = list(values)
        for i in own:
            if values[i].is_neg():
                raise self.entry.unfit_tensor(i, values[i], BufferError("its negation is pending; call resolve_neg()"))
            detached[i] = values[i].detach()
        self.entry.library.follow_threads(torch.get_num_threads(), OPENMP)
        # PyTorch's `__dlpack__` refuses a tensor that is not on the current card.
        with torch.cuda.device_of(values[own[0]]):
            self.entry.launch(detached, grid, tensors.stream_handle(stream))
        self.mark_written(values)

    def mark_written(self, values: Sequence[Any]) -> None:
        """Autograd then refuses to use a tensor that it had saved before the kernel changed it."""
        for i in self.written_positions:
            if isinstance(values[i], torch.Tensor) and not values[i].is_inference():
                torch.autograd.graph.increment_version(values[i])
