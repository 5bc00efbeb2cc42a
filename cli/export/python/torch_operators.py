"""Registers a kernel as an operator of PyTorch that writes some of its arguments, and returns nothing."""

from __future__ import annotations

import ctypes
import re
from collections.abc import Sequence
from typing import Any

import torch

from . import tensors
from .errors import error
from .library import Entry, Slot, bad_grid

IS_SUPPORTED = hasattr(torch.library, "register_fake")

SCHEMA_TYPES = {"tensor": "Tensor", "int": "SymInt", "u64": "SymInt", "bool": "bool", "float": "float"}

# By qualified name. PyTorch forgets an operator when its `Library` is collected.
registrations: dict[str, Any] = {}


def namespace_of(entry: Entry) -> str:
    return re.sub(r"\W", "_", entry.library.module, flags=re.ASCII)


def stride_tag() -> Any:
    """The compiler must hand over each tensor with the strides that it has in eager mode, which the kernel checks."""
    return getattr(torch.Tag, "needs_exact_strides", torch.Tag.needs_fixed_stride_order)


def declaration(slot: Slot, position: int) -> str:
    return f"{SCHEMA_TYPES[slot.kind]}{f'(a{position}!)' if slot.is_written else ''} {slot.name}"


def as_signed(value: Any) -> Any:
    """PyTorch's integers have a sign, so a u64 goes as the i64 with its bits."""
    return value - 2**64 if isinstance(value, int) and 2**63 <= value < 2**64 else value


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
        self.overload = self.register()

    def register(self) -> Any:
        """`torch.library.custom_op` would do the same, but adds several times a launch's own time to each call."""
        namespace = namespace_of(self.entry)
        qualified = f"{namespace}::{self.name}"
        registrations.pop(qualified, None)
        library = registrations[qualified] = torch.library.Library(namespace, "FRAGMENT")
        parameters = [declaration(slot, i) for i, slot in enumerate(self.entry.slots)]
        schema = f"{self.name}({', '.join([*parameters, 'SymInt[] grid'])}) -> ()"
        library.define(schema, tags=(torch.Tag.pt2_compliant_tag, stride_tag()))
        library.impl(self.name, self.run, "CompositeExplicitAutograd")
        library.impl(self.name, torch.library.fallthrough_kernel, "Autograd")
        torch.library.register_fake(qualified, do_nothing, lib=library)
        return getattr(getattr(torch.ops, namespace), self.name).default

    def call(self, values: Sequence[Any], grid: Any, stream: int | None) -> None:
        """`torch.compile` traces this, and sees one call of the operator."""
        own = [i for i in self.tensor_positions if isinstance(values[i], torch.Tensor)]
        if torch.is_grad_enabled():
            for i in own:
                if values[i].requires_grad:
                    raise self.needs_gradient(i)
        if not own:
            self.entry.launch(values, grid, stream)
        elif stream is not None or len(own) < len(self.tensor_positions):
            self.launch_by_dlpack(values, grid, stream)
        else:
            sizes = list(grid) if isinstance(grid, (tuple, list)) else [grid]
            for size in sizes:
                if isinstance(size, (float, str)) or size is None or callable(size):
                    raise bad_grid(grid)
            if self.u64_positions:
                values = [as_signed(value) if i in self.u64_positions else value for i, value in enumerate(values)]
            self.overload(*values, sizes)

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
        self.entry.library.follow_threads(torch.get_num_threads())
        self.entry.submit(words, grid, stream)
        self.mark_written(values)

    def launch_by_dlpack(self, values: Sequence[Any], grid: Any, stream: int | None) -> None:
        own = [value for value in values if isinstance(value, torch.Tensor)]
        if stream is None and own and own[0].is_cuda:
            stream = torch.cuda.current_stream(own[0].device).cuda_stream
        self.entry.library.follow_threads(torch.get_num_threads())
        self.entry.launch(
            [value.detach() if isinstance(value, torch.Tensor) else value for value in values], grid, stream
        )
        self.mark_written(values)

    def mark_written(self, values: Sequence[Any]) -> None:
        """Autograd then refuses to use a tensor that it had saved before the kernel changed it."""
        for i in self.written_positions:
            if isinstance(values[i], torch.Tensor) and not values[i].is_inference():
                torch.autograd.graph.increment_version(values[i])


def do_nothing(*arguments: Any) -> None:
    """With no result, there is no shape to work out."""
