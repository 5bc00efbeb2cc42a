"""What each kernel of the package is."""

from __future__ import annotations

import importlib.util
import os
from collections.abc import Callable, Mapping, Sequence
from types import ModuleType
from typing import TYPE_CHECKING, Any

from .errors import describe, error
from .library import Entry, Library, Slot
from .tensors import stream_handle

if TYPE_CHECKING:
    from .torch_operators import TorchOperator

Grid = int | Sequence[int]
# A `CUstream` as a number, or a stream object of PyTorch, CuPy or `cuda.core`.
Stream = Any

# A parameter: the name of a slot, `None` if it is absent, a list of parameters, or those of an object by their names.
Layout = str | list[Any] | dict[str, Any] | None


def load_torch_operators() -> ModuleType | None:
    """
    PyTorch is imported with the package, and not at the first call, since `torch.compile` and a saved program need the
    operators to exist beforehand.
    """
    if os.environ.get("TILEC_TORCH") == "0" or importlib.util.find_spec("torch") is None:
        return None
    from . import torch_operators

    return torch_operators if torch_operators.IS_SUPPORTED else None


torch_operators = load_torch_operators()


def is_list(value: Any) -> bool:
    """PyTorch's `ParameterList` is no `Sequence`."""
    if isinstance(value, (tuple, list)):
        return True
    return hasattr(value, "__len__") and not isinstance(value, (str, Mapping)) and not hasattr(value, "__dlpack__")


def flatten(layout: Layout, value: Any, label: str, values: list[Any]) -> None:
    """Appends the value of each slot. An object's members are the keys of a mapping, or else attributes."""
    if layout is None:
        if value is not None:
            raise error("assumption-violated", f"{label} was compiled as absent, but is {describe(value)}")
    elif isinstance(layout, str):
        values.append(value)
    elif isinstance(layout, list):
        if not is_list(value) or len(value) > len(layout) or any(layout[len(value) :]):
            raise error("assumption-violated", f"{label} must be a list or a tuple of {len(layout)} items")
        for i, item in enumerate(value):
            flatten(layout[i], item, f"{label}[{i}]", values)
    else:
        is_mapping = isinstance(value, Mapping)
        for name in value if is_mapping else ():
            if name not in layout and value[name] is not None:
                raise error("assumption-violated", f"{label}.{name} is a member that the kernel was not compiled for")
        for name, part in layout.items():
            member = value.get(name) if is_mapping else getattr(value, name, None)
            if member is None and part is not None:
                raise error("assumption-violated", f"{label} must have a member {name}")
            flatten(part, member, f"{label}.{name}", values)


class Kernel:
    """Call it with its arguments and a `grid`. On a GPU it queues the work, and returns."""

    def __init__(
        self,
        library: Library,
        name: str,
        parameters: Mapping[str, Layout],
        slots: Sequence[Slot],
        constants: Mapping[str, Any],
    ) -> None:
        self.__name__ = name
        #: The compile-time constants that it was compiled with.
        self.constants = constants
        self._parameters = list(parameters.items())
        self._is_flat = all(isinstance(layout, str) for layout in parameters.values())
        self._entry = Entry(library, name, slots)
        self._operator: TorchOperator | None = torch_operators and torch_operators.TorchOperator(self._entry)  # type: ignore[assignment]

    def __repr__(self) -> str:
        return f"<kernel {self._entry.library.module}.{self.__name__}>"

    def __reduce__(self) -> str:
        """Like a function, it is pickled by its name in the package, and a copy of it is itself."""
        return self.__name__

    def _launch(self, arguments: Sequence[Any], grid: Grid, stream: Stream) -> None:
        values = arguments if self._is_flat else self._flatten(arguments)
        if self._operator is None:
            self._entry.launch(values, grid, stream_handle(stream))
        else:
            self._operator.call(values, grid, stream)

    def _flatten(self, arguments: Sequence[Any]) -> list[Any]:
        values: list[Any] = []
        for i, (name, layout) in enumerate(self._parameters):
            flatten(layout, arguments[i], f"{self.__name__}'s argument {name}", values)
        return values

    def operator(
        self,
        *,
        outputs: Callable[..., Any],
        grid: Grid | Callable[..., Grid],
        backward: Kernel | Callable[..., Any] | None = None,
        backward_grid: Grid | Callable[..., Grid] | None = None,
        name: str | None = None,
    ) -> Any:
        """
        Makes a PyTorch operator that takes the arguments which the kernel only reads, and returns those that it writes.

        Each function gets the values that its parameters name: the kernel's arguments, and its constants.

        Args:
            outputs: Allocates the tensors that the kernel writes, in order.
            grid: The grid, or a function that gives it.
            backward: A kernel or a function. Its parameters may also name the gradient of an output, as `dOut`,
                `d_out` or `grad_out` does for `out`. A function returns the gradients of the inputs, in order. A kernel
                writes each to a parameter such as `dX`, which starts as zeros.
            backward_grid: The grid of a backward kernel. By default it is `grid`.
            name: The operator's name in `torch.ops`. By default the kernel's, with `_functional` after it.
        """
        if self._operator is None:
            raise error("library-missing", "an operator needs PyTorch 2.4 or later, and TILEC_TORCH must not be 0")
        from .torch_autograd import define_functional

        return define_functional(self, outputs, grid, backward, backward_grid, name)
