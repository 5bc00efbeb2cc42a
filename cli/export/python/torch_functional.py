"""An operator of PyTorch that returns its results, and that a model can hold as it holds a function."""

from __future__ import annotations

import importlib
from collections.abc import Callable, Sequence
from typing import Any

import torch

from .errors import error
from .torch_operators import as_signed, no_tangents, refuse_tangents

# By qualified name.
defined: dict[str, Functional] = {}


def find_functional(module: str | None, qualified: str) -> Functional:
    """Pickles name this function. Importing `module` is what defines the operator in a new process."""
    if qualified not in defined and module:
        importlib.import_module(module)
    if qualified not in defined:
        hint = "make it at the top level of a module, or before loading what holds it"
        raise error("unknown-kernel", f"the operator {qualified} has not been made in this process", hint)
    return defined[qualified]


def is_under_torch_func() -> bool:
    """Whether `torch.func.grad` or the like differentiates this call. `torch.vmap` alone needs no help."""
    functorch = torch._C._functorch
    if torch.compiler.is_compiling() or not torch._C._are_functorch_transforms_active():
        return False
    differentiating = (functorch.TransformType.Grad, functorch.TransformType.Jvp)
    return any(level.key() in differentiating for level in functorch.get_interpreter_stack() or ())


class Functional(torch.library.CustomOpDef):  # type: ignore[misc]
    """`parameters` has the name of each, and its kind as a slot has it."""

    def __init__(
        self,
        qualified: str,
        schema: str,
        run: Callable[..., Any],
        parameters: Sequence[tuple[str, str]] = (),
        module: str | None = None,
    ) -> None:
        namespace, name = qualified.split("::")
        super().__init__(namespace, name, schema, run)
        self.register_kernel(None)(run)
        self.qualified = qualified
        self.module = module
        self.names = [name for name, _ in parameters]
        self.u64_names = [name for name, kind in parameters if kind == "u64"]
        self.function: Any = None
        defined[qualified] = self

    def __call__(self, *arguments: Any, **named: Any) -> Any:
        if named:
            rest = self.names[len(arguments) :]
            if sorted(named) != sorted(rest):
                raise TypeError(f"{self.qualified} takes {', '.join(self.names)}, each of them once")
            arguments = (*arguments, *[named[name] for name in rest])
        if self.u64_names and len(arguments) == len(self.names):
            pairs = zip(self.names, arguments, strict=True)
            arguments = tuple([as_signed(value) if name in self.u64_names else value for name, value in pairs])
        refuse_tangents(self.qualified, arguments)
        if is_under_torch_func():
            return self.function.apply(*arguments)
        return super().__call__(*arguments)

    def __reduce__(self) -> tuple[Any, ...]:
        return find_functional, (self.module, self.qualified)

    def refuse_gradients(self, message: str, hint: str) -> None:
        def refuse(ctx: Any, *gradients: Any) -> None:
            raise error("bad-argument", message, hint)

        self.register_autograd(refuse)

    def register_autograd(self, backward: Any, /, *, setup_context: Any = None) -> None:
        """
        `torch.func.grad` refuses what PyTorch makes of these two, and `torch.func.jvp` takes its derivative for zero.
        Both do right by a `torch.autograd.Function`.
        """
        super().register_autograd(backward, setup_context=setup_context)
        dispatch = super().__call__

        def refuse(ctx: Any, *tangents: Any) -> None:
            raise no_tangents(self.qualified)

        members = {
            "forward": lambda *arguments: dispatch(*arguments),
            "setup_context": setup_context or (lambda ctx, inputs, output: None),
            "backward": backward,
            "jvp": refuse,
        }
        methods = {name: staticmethod(member) for name, member in members.items()}
        self.function = type(self.qualified, (torch.autograd.Function,), {**methods, "generate_vmap_rule": True})
