"""
Makes of a kernel an operator of PyTorch that returns its results. Only such an operator can have a gradient: autograd
follows results, and not what an operator writes into its arguments.
"""

from __future__ import annotations

import inspect
from collections.abc import Callable, Collection, Mapping, Sequence
from typing import Any

import torch

from .errors import describe, error
from .kernel import Kernel
from .library import Slot
from .torch_operators import SCHEMA_TYPES, namespace_of

Values = Mapping[str, Any]

# What compiled code may assume of an address.
ALIGNMENT = 16

# The default names that have been given out, so that a second operator of one kernel does not replace the first.
default_names: set[str] = set()


def gradient_key(name: str) -> str:
    """No parameter can have this name."""
    return f"gradient of {name}"


def key_for(parameter: str, known: Collection[str]) -> str | None:
    """`x` stands for itself. `dX`, `d_x`, `grad_x` and `x_grad` stand for its gradient."""
    if parameter in known:
        return parameter
    spelling = parameter.replace("_", "").lower()
    for name in known:
        stem = name.replace("_", "").lower()
        if spelling in (f"d{stem}", f"grad{stem}", f"{stem}grad") and gradient_key(name) in known:
            return gradient_key(name)
    return None


def unknown_name(owner: str, parameter: str, known: Collection[str]) -> Exception:
    return error(
        "bad-argument", f"{owner} has a parameter {parameter}, which names nothing", f"it may name {', '.join(known)}"
    )


class ByName:
    """A function that gets the values which its parameters name. Anything else stands for itself."""

    def __init__(self, role: str, function: Any, known: Collection[str]) -> None:
        self.function = function
        self.keys: dict[str, str] = {}
        for parameter in inspect.signature(function).parameters.values() if callable(function) else ():
            key = key_for(parameter.name, known)
            if key and parameter.kind is not parameter.POSITIONAL_ONLY:
                self.keys[parameter.name] = key
            elif parameter.default is parameter.empty and parameter.kind is not parameter.VAR_KEYWORD:
                raise unknown_name(f"the function for {role}", parameter.name, known)

    def __call__(self, values: Values) -> Any:
        if not callable(self.function):
            return self.function
        return self.function(**{parameter: values[key] for parameter, key in self.keys.items()})


def as_tuple(result: Any) -> tuple[Any, ...]:
    return tuple(result) if isinstance(result, (tuple, list)) else (result,)


def launch(kernel: Kernel, values: Sequence[Any], grid: Any) -> None:
    assert kernel._operator
    kernel._operator.call(values, grid, None)


class BackwardFunction:
    def __init__(self, function: Callable[..., Any], inputs: Sequence[Slot], known: Collection[str]) -> None:
        self.function = ByName("backward", function, known)
        self.input_count = len(inputs)
        self.needs = set(self.function.keys.values())

    def __call__(self, values: Values, wanted: Sequence[bool]) -> tuple[Any, ...]:
        gradients = as_tuple(self.function(values))
        return gradients + (None,) * (self.input_count - len(gradients))


class BackwardKernel:
    def __init__(self, kernel: Kernel, grid: Any, inputs: Sequence[Slot], known: Collection[str]) -> None:
        self.kernel = kernel
        self.grid = ByName("backward_grid", grid, [*known, *kernel.constants])
        self.inputs = inputs
        tensors = [slot.name for slot in inputs if slot.kind == "tensor"]
        self.sources = {gradient_key(name): name for name in tensors}
        self.keys: list[str] = []
        for slot in kernel._entry.slots:
            key = key_for(slot.name, [*tensors, *self.sources] if slot.is_written else known)
            if slot.is_written and key not in self.sources:
                message = f"{kernel.__name__} writes {slot.name}, which is not the gradient of an input"
                raise error("bad-argument", message, "for a workspace, or several launches, give backward a function")
            if key is None:
                raise unknown_name(kernel.__name__, slot.name, known)
            self.keys.append(key)
        self.needs = {self.sources.get(key, key) for key in [*self.keys, *self.grid.keys.values()]}

    def __call__(self, values: Values, wanted: Sequence[bool]) -> tuple[Any, ...]:
        gradients = {key: torch.zeros_like(values[self.sources[key]]) for key in self.keys if key in self.sources}
        for slot, is_wanted in zip(self.inputs, wanted, strict=False):
            if is_wanted and gradient_key(slot.name) not in gradients:
                message = f"{slot.name} requires a gradient, and {self.kernel.__name__} writes none for it"
                raise error("bad-argument", message, "detach it, or give backward a function")
        grid = self.grid({**values, **self.kernel.constants})
        launch(self.kernel, [gradients[key] if key in gradients else values[key] for key in self.keys], grid)
        return tuple(gradients.get(gradient_key(slot.name)) for slot in self.inputs)


def well_laid_out(gradient: Any) -> Any:
    """Nobody chooses the layout of a gradient. That of a sum is one element, broadcast, and that of a `cat` a slice."""
    if gradient.is_contiguous() and gradient.storage_offset() * gradient.element_size() % ALIGNMENT == 0:
        return gradient
    return gradient.clone(memory_format=torch.contiguous_format)


def register_backward(
    operator: Any,
    backward: BackwardFunction | BackwardKernel,
    names: Sequence[str],
    outputs: Sequence[str],
    constants: Values,
) -> None:
    """`names` are those of the inputs and then the outputs. Only what the backward pass names is kept for it."""

    def save(ctx: Any, inputs: Sequence[Any], output: Any) -> None:
        values = dict(zip(names, (*inputs, *as_tuple(output)), strict=True))
        needed = {name: value for name, value in values.items() if name in backward.needs}
        ctx.tensor_names = [name for name, value in needed.items() if isinstance(value, torch.Tensor)]
        ctx.scalars = {name: value for name, value in needed.items() if name not in ctx.tensor_names}
        ctx.save_for_backward(*(needed[name] for name in ctx.tensor_names))
        ctx.mark_non_differentiable(*(values[name] for name in outputs if gradient_key(name) not in backward.needs))

    def differentiate(ctx: Any, *gradients: Any) -> tuple[Any, ...]:
        values = {**constants, **ctx.scalars, **dict(zip(ctx.tensor_names, ctx.saved_tensors, strict=True))}
        for name, gradient in zip(outputs, gradients, strict=True):
            if gradient_key(name) in backward.needs:
                values[gradient_key(name)] = well_laid_out(gradient)
        return backward(values, ctx.needs_input_grad)

    operator.register_autograd(differentiate, setup_context=save)


def qualified_name(kernel: Kernel, name: str | None) -> str:
    namespace = namespace_of(kernel._entry)
    if name is not None:
        return name if "::" in name else f"{namespace}::{name}"
    first = qualified = f"{namespace}::{kernel.__name__}_functional"
    count = 1
    while qualified in default_names:
        count += 1
        qualified = f"{first}_{count}"
    default_names.add(qualified)
    return qualified


def define_functional(
    kernel: Kernel, outputs: Any, grid: Any, backward: Any, backward_grid: Any, name: str | None
) -> Any:
    slots = kernel._entry.slots
    inputs = [slot for slot in slots if not slot.is_written]
    input_names = [slot.name for slot in inputs]
    output_names = [slot.name for slot in slots if slot.is_written]
    if not output_names or not callable(outputs):
        problem = f"outputs must be a function, but is {describe(outputs)}" if output_names else "it writes no tensor"
        raise error("bad-argument", f"{kernel.__name__} cannot be made an operator: {problem}")
    allocate = ByName("outputs", outputs, [*input_names, *kernel.constants])
    known = [*input_names, *output_names, *kernel.constants]
    find_grid = ByName("grid", grid, known)

    known += map(gradient_key, output_names)
    rule: BackwardFunction | BackwardKernel | None = None
    if isinstance(backward, Kernel):
        rule = BackwardKernel(backward, grid if backward_grid is None else backward_grid, inputs, known)
    elif backward is not None:
        rule = BackwardFunction(backward, inputs, known)
    if rule and not any(gradient_key(output) in rule.needs for output in output_names):
        hint = f"name it as in d_{output_names[0]}"
        raise error("bad-argument", f"the backward pass of {kernel.__name__} takes the gradient of no output", hint)

    def with_outputs(arguments: Sequence[Any]) -> dict[str, Any]:
        values = {**kernel.constants, **dict(zip(input_names, arguments, strict=True))}
        results = as_tuple(allocate(values))
        if len(results) != len(output_names) or not all(isinstance(result, torch.Tensor) for result in results):
            raise error("bad-argument", f"outputs must give a tensor for each of {', '.join(output_names)}")
        return {**values, **dict(zip(output_names, results, strict=True))}

    def results_in(values: Values) -> Any:
        return values[output_names[0]] if len(output_names) == 1 else tuple(values[name] for name in output_names)

    def run(*arguments: Any) -> Any:
        values = with_outputs(arguments)
        launch(kernel, [values[slot.name] for slot in slots], find_grid(values))
        return results_in(values)

    parameters = ", ".join(f"{SCHEMA_TYPES[slot.kind]} {slot.name}" for slot in inputs)
    schema = f"({parameters}) -> ({', '.join('Tensor' for _ in output_names)})"
    operator = torch.library.custom_op(qualified_name(kernel, name), run, mutates_args=(), schema=schema)
    operator.register_fake(lambda *arguments: results_in(with_outputs(arguments)))
    if rule:
        register_backward(operator, rule, [*input_names, *output_names], output_names, kernel.constants)
    return operator
