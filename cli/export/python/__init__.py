"""Launches the kernels of the package around it. It needs nothing but Python's standard library."""

from .errors import ArgumentError, TilecError
from .kernel import Grid, Kernel, Stream
from .library import Library, Slot
from .tensors import Tensor

__all__ = ["ArgumentError", "Grid", "Kernel", "Library", "Slot", "Stream", "Tensor", "TilecError"]
