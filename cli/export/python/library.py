"""Calls the package's C library, which checks the arguments and launches."""

from __future__ import annotations

import ctypes
import operator
import struct
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

from . import tensors
from .errors import TilecError, describe, error


class Slot(NamedTuple):
    """A tensor or a scalar among a kernel's arguments."""

    name: str
    # What a message calls it, such as "argument 1 (weights.q)".
    label: str
    # "tensor", "int", "u64", "bool" or "float".
    kind: str
    is_written: bool = False


# How `struct` writes the `TilecValue` of each kind, and what a message calls it.
KINDS = {
    "tensor": ("Q", "a tensor"),
    "int": ("q", "a whole number within 64 bits"),
    "u64": ("Q", "a whole number from 0 within 64 bits"),
    "bool": ("q", "a bool"),
    "float": ("d", "a number"),
}

# What `struct` raises, and what a library raises whose tensor is given for a number.
UNFIT_NUMBER = (struct.error, TypeError, OverflowError, ValueError, RuntimeError)

pack_grid = struct.Struct("=3q").pack
FURTHER_AXES = {1: (1, 1), 2: (1,), 3: ()}


def bad_grid(grid: object) -> TilecError:
    shown = repr(grid) if isinstance(grid, (tuple, list)) else describe(grid)
    hint = "a grid is one to three whole numbers from 0; for tiles that cover n elements, write -(-n // BLOCK)"
    return error("bad-grid", f"{shown} is not a grid", hint)


def grid_bytes(grid: Any) -> bytes:
    try:
        sizes = grid if isinstance(grid, (tuple, list)) else (operator.index(grid),)
        return pack_grid(*sizes, *FURTHER_AXES[len(sizes)])
    except (KeyError, TypeError, struct.error):
        raise bad_grid(grid) from None


class Library:
    def __init__(self, module: str, path: Path, prefix: str, digest: str) -> None:
        # The name of the package, as it was imported.
        self.module = module
        self.digest = digest
        try:
            self.handle = ctypes.CDLL(str(path))
        except OSError as cause:
            hint = "it runs on the kind of system that compiled it; run `tilec compile --python` on one like this"
            raise ImportError(f"the kernels of {module} do not load: {cause}\nhint: {hint}") from cause
        text, pointer, count = ctypes.c_char_p, ctypes.c_void_p, ctypes.c_int32
        self.launch = self.function(f"{prefix}_launch", ctypes.c_int, text, text, count, text, pointer)
        self.set_threads = self.function(f"{prefix}_set_threads", None, count, pointer)
        self.thread_limit = 0
        self.error_code = self.function(f"{prefix}_error_code", text)
        self.error_message = self.function(f"{prefix}_error_message", text)
        if self.function(f"{prefix}_digest", text)().decode() != digest:
            hint = "a process keeps the library that it loaded first, so start Python again after compiling"
            raise ImportError(f"{path} is not the library that {module} was written for\nhint: {hint}")

    def function(self, name: str, result: Any, *parameters: Any) -> Any:
        """A call of it lets other Python threads run."""
        return ctypes.CFUNCTYPE(result, *parameters)((name, self.handle))

    def follow_threads(self, count: int, openmp: object) -> None:
        if count != self.thread_limit:
            self.thread_limit = count
            self.set_threads(count, openmp)

    def last_error(self) -> TilecError:
        return error(self.error_code().decode(), self.error_message().decode(errors="replace"))


class Entry:
    """One kernel of the library. Its arguments are flat: one for each slot."""

    def __init__(self, library: Library, name: str, slots: Sequence[Slot]) -> None:
        self.library = library
        self.name = name
        self.slots = slots
        self.tensor_positions = [i for i, slot in enumerate(slots) if slot.kind == "tensor"]
        self.encoded_name = name.encode()
        self.pack = struct.Struct("=" + "".join(KINDS[slot.kind][0] for slot in slots)).pack

    def launch(self, values: Sequence[Any], grid: object, stream: int | None) -> None:
        """With no `stream`, it takes the current one of the first tensor's library."""
        words = list(values)
        card = tensors.card_of(values[self.tensor_positions[0]]) if self.tensor_positions else None
        if card and stream is None:
            stream = tensors.current_stream(values[self.tensor_positions[0]], card)
        capsules = []
        for position in self.tensor_positions:
            try:
                capsule, words[position], flags = tensors.borrow(values[position], stream if card else None)
            except (AttributeError, BufferError, ValueError) as cause:
                raise self.unfit_tensor(position, values[position], cause) from cause
            capsules.append(capsule)
            if flags:
                self.check_flags(self.slots[position], flags)
        self.submit(words, grid, stream)

    def submit(self, words: Sequence[Any], grid: object, stream: int | None) -> None:
        """In `words`, the address of a `DLTensor` stands for each tensor."""
        if self.library.launch(self.encoded_name, self.pack_words(words), len(words), grid_bytes(grid), stream):
            raise self.library.last_error()

    def pack_words(self, words: Sequence[Any]) -> bytes:
        try:
            return self.pack(*words)
        except UNFIT_NUMBER:
            raise self.unfit_scalar(words) from None

    def check_flags(self, slot: Slot, flags: int) -> None:
        subject = f"{slot.label} of {self.name}"
        if slot.is_written and flags & tensors.READ_ONLY:
            raise error("read-only", f"{subject} is read-only, and the kernel writes it")
        if slot.is_written and flags & tensors.IS_COPIED:
            raise error("bad-argument", f"{subject} was copied by its library, so what the kernel writes would be lost")
        if flags & tensors.IS_PADDED:
            raise error("bad-argument", f"{subject} has a byte for each element, and the kernel takes them packed")

    def unfit_tensor(self, position: int, value: object, cause: Exception) -> TilecError:
        subject = f"{self.slots[position].label} of {self.name}"
        if hasattr(value, "__dlpack__"):
            return error("bad-argument", f"{subject} cannot be shared through DLPack: {cause}")
        hint = "to leave an optional one out, compile with --signature NAME=undefined" if value is None else None
        return error("bad-argument", f"{subject} must be a tensor with __dlpack__, but is {describe(value)}", hint)

    def unfit_scalar(self, words: Sequence[Any]) -> TilecError:
        for slot, word in zip(self.slots, words, strict=True):
            code, wanted = KINDS[slot.kind]
            try:
                struct.pack(f"={code}", word)
            except UNFIT_NUMBER:
                is_fraction = slot.kind == "int" and isinstance(word, float)
                hint = "for fractions, annotate the kernel's parameter as f32" if is_fraction else None
                return error(
                    "bad-argument", f"{slot.label} of {self.name} must be {wanted}, but is {describe(word)}", hint
                )
        return error("argument-count", f"{self.name} takes {len(self.slots)} arguments, but got {len(words)}")
