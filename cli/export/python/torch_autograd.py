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
from .torch_caches import CacheMark
from .torch_functional import Functional
from .torch_operators import SCHEMA_TYPES, namespace_of, owners_in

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


def schema_for(parameters: Sequence[tuple[str, str]], result_count: int) -> str:
    declarations = ", ".join(f"{SCHEMA_TYPES[kind]} {name}" for name, kind in parameters)
    return f"({declarations}) -> ({', '.join(['Tensor'] * result_count)})"


def as_result(tensors: Sequence[Any]) -> Any:
    return tensors[0] if len(tensors) == 1 else tuple(tensors)


def well_laid_out(gradient: Any) -> Any:
    """Nobody chooses the layout of a gradient. That of a sum is one element, broadcast, and that of a `cat` a slice."""
    if gradient.is_contiguous() and gradient.storage_offset() * gradient.element_size() % ALIGNMENT == 0:
        return gradient
    return gradient.clone(memory_format=torch.contiguous_format)


class BackwardFunction:
    def __init__(self, function: Callable[..., Any], inputs: Sequence[Slot], known: Collection[str]) -> None:
        self.function = ByName("backward", function, known)
        self.inputs = inputs
        self.needs = set(self.function.keys.values())

    def __call__(self, values: Values, forms: Values, incoming: Values, wanted: Sequence[bool]) -> tuple[Any, ...]:
        laid_out = {key: well_laid_out(gradient) for key, gradient in incoming.items()}
        gradients = as_tuple(self.function({**values, **laid_out}))
        count = len(gradients)
        is_misplaced = any(s.kind != "tensor" and g is not None for s, g in zip(self.inputs, gradients, strict=False))
        if is_misplaced or count > len(self.inputs) or any(wanted[count:]):
            message = f"backward must give a gradient for each of {', '.join(slot.name for slot in self.inputs)}"
            raise error("bad-argument", message, "give None for a scalar, and for a tensor that has no gradient")
        return gradients + (None,) * (len(self.inputs) - count)


class BackwardKernel:
    """
    It is launched by an operator of its own. `torch.compile` does not look into that, so the grid and the layout of
    each gradient are those of the real call. And `torch.vmap` can repeat it, since it writes no argument.
    """

    def __init__(self, kernel: Kernel, grid: Any, inputs: Sequence[Slot], known: Collection[str]) -> None:
        self.kernel = kernel
        self.grid = ByName("backward_grid", grid, [*known, *kernel.constants])
        self.inputs = inputs
        tensors = [slot.name for slot in inputs if slot.kind == "tensor"]
        sources = {gradient_key(name): name for name in tensors}
        self.keys: list[str] = []
        for slot in kernel._entry.slots:
            key = key_for(slot.name, [*tensors, *sources] if slot.is_written else known)
            if slot.is_written and key not in sources:
                message = f"{kernel.__name__} writes {slot.name}, which is not the gradient of an input"
                raise error("bad-argument", message, "for a workspace, or several launches, give backward a function")
            if key is None:
                raise unknown_name(kernel.__name__, slot.name, known)
            self.keys.append(key)
        # The inputs whose gradients it writes.
        self.sources = [sources[key] for key in self.keys if key in sources]
        if not self.sources:
            raise error("bad-argument", f"{kernel.__name__} writes no gradient", f"name one as in d_{inputs[0].name}")
        self.needs = {key for key in [*self.keys, *self.grid.keys.values()] if key not in sources}

    def define(self, qualified: str, slots: Sequence[Slot], constants: Values) -> None:
        """`slots` and `constants` are those of the forward kernel."""
        incoming = [gradient_key(slot.name) for slot in slots if slot.is_written]
        kinds = {**{slot.name: slot.kind for slot in slots}, **dict.fromkeys(incoming, "tensor")}
        self.taken = [key for key in kinds if key in self.needs]
        count = len(self.taken)

        def allocate(*arguments: Any) -> Any:
            return as_result([form.new_zeros(form.shape) for form in arguments[count:]])

        def run(*arguments: Any) -> Any:
            values = dict(constants)
            for key, value in zip(self.taken, arguments, strict=False):
                values[key] = well_laid_out(value) if key in incoming else value
            gradients = allocate(*arguments)
            values.update(zip(map(gradient_key, self.sources), as_tuple(gradients), strict=True))
            launch(self.kernel, [values[key] for key in self.keys], self.grid({**values, **own}))
            return gradients

        own = {name: value for name, value in self.kernel.constants.items() if name not in kinds}
        parameters = [*(kinds[key] for key in self.taken), *["tensor"] * len(self.sources)]
        schema = schema_for([(f"a{i}", kind) for i, kind in enumerate(parameters)], len(self.sources))
        # No kernel's name starts with an underscore.
        self.operator = Functional(f"{qualified.replace('::', '::_')}_backward", schema, run)
        self.operator.register_fake(allocate)
        message = f"{self.kernel.__name__} has no gradient, so there is no second derivative"
        self.operator.refuse_gradients(message, "give backward a function that autograd can follow")

    def __call__(self, values: Values, forms: Values, incoming: Values, wanted: Sequence[bool]) -> tuple[Any, ...]:
        for slot, is_wanted in zip(self.inputs, wanted, strict=False):
            if is_wanted and slot.name not in self.sources:
                message = f"{slot.name} requires a gradient, and {self.kernel.__name__} writes none for it"
                raise error("bad-argument", message, "detach it, or give backward a function")
        # One element, broadcast, tells the operator a gradient's shape and dtype, so the input need not be kept.
        device = next(iter(incoming.values())).device
        stand_ins = [
            torch.empty((), dtype=forms[name][1], device=device).expand(forms[name][0]) for name in self.sources
        ]
        results = self.operator(*(incoming[key] if key in incoming else values[key] for key in self.taken), *stand_ins)
        gradients = dict(zip(self.sources, as_tuple(results), strict=True))
        return tuple(gradients.get(slot.name) for slot in self.inputs)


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
        tensors = {name: value for name, value in values.items() if isinstance(value, torch.Tensor)}
        ctx.forms = {name: (tensor.shape, tensor.dtype) for name, tensor in tensors.items()}
        ctx.tensor_names = [name for name in tensors if name in backward.needs]
        ctx.scalars = {name: value for name, value in values.items() if name not in tensors}
        ctx.save_for_backward(*(tensors[name] for name in ctx.tensor_names))
        ctx.mark_non_differentiable(*(values[name] for name in outputs if gradient_key(name) not in backward.needs))

    def differentiate(ctx: Any, *gradients: Any) -> tuple[Any, ...]:
        values = {**constants, **ctx.scalars, **dict(zip(ctx.tensor_names, ctx.saved_tensors, strict=True))}
        pairs = zip(map(gradient_key, outputs), gradients, strict=True)
        incoming = {key: gradient for key, gradient in pairs if key in backward.needs}
        return backward(values, ctx.forms, incoming, ctx.needs_input_grad)

    operator.register_autograd(differentiate, setup_context=save)


def qualified_name(kernel: Kernel, name: str | None) -> str:
    namespace = namespace_of(kernel._entry)
    if name is not None:
        qualified = name if "::" in name else f"{namespace}::{name}"
        namespace, _, name = qualified.partition("::")
        if not namespace.isidentifier() or not name.isidentifier():
            raise error("bad-argument", f"{qualified!r} cannot be the name of an operator")
        if name in owners_in(namespace):
            hint = f"each kernel has an operator of its own name; this one could be {name}_functional"
            raise error("bad-argument", f"torch.ops.{namespace}.{name} exists", hint)
        return qualified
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
        return as_result([values[name] for name in output_names])

    def run(*arguments: Any) -> Any:
        values = with_outputs(arguments)
        launch(kernel, [values[slot.name] for slot in slots], find_grid(values))
        return results_in(values)

    def run_fake(*arguments: Any) -> Any:
        for mark in marks:
            mark.add()
        return results_in(with_outputs(arguments))

    qualified = qualified_name(kernel, name)
    traced = (repr(backward), sorted(rule.needs), rule.sources) if isinstance(rule, BackwardKernel) else backward
    marks = [CacheMark(kernel._entry.library.digest), CacheMark(qualified, repr(kernel), outputs, traced)]
    parameters = [(slot.name, slot.kind) for slot in inputs]
    schema = schema_for(parameters, len(output_names))
    operator = Functional(qualified, schema, run, parameters, getattr(outputs, "__module__", None))
    operator.register_fake(run_fake)
    if isinstance(rule, BackwardKernel):
        rule.define(qualified, slots, kernel.constants)
    if rule:
        register_backward(operator, rule, [*input_names, *output_names], output_names, kernel.constants)
    else:
        operator.refuse_gradients(f"{qualified} has no backward pass", f"give {kernel.__name__}.operator a backward")
    return operator
