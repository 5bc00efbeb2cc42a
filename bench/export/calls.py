"""Times exported kernels beside NumPy's and PyTorch's own functions, and prints the times as JSON."""

import json
import time
from collections.abc import Callable
from typing import Any

import numpy as np
import sums
import torch
from layer_norm import layer_norm

ROUNDS = 21
# Either side's threads spin for a while after their work, on the cores that the other's turn needs.
SETTLE_SECONDS = 0.25

Call = Callable[[], object]


def microseconds(call: Call, count: int) -> float:
    time.sleep(SETTLE_SECONDS)
    call()
    start = time.perf_counter()
    for _ in range(count):
        call()
    return (time.perf_counter() - start) / count * 1e6


def row(name: str, ours: Call, peer: str, theirs: Call, count: int) -> dict[str, object]:
    rounds = [(microseconds(ours, count), microseconds(theirs, count)) for _ in range(ROUNDS)]
    return {"name": name, "peer": peer, "ours": [each[0] for each in rounds], "theirs": [each[1] for each in rounds]}


def small_sums() -> list[dict[str, object]]:
    a, b, c = (np.ones(16, np.float32) for _ in range(3))
    x, y, out = (torch.ones(16) for _ in range(3))
    schema = "(Tensor x, Tensor y, Tensor(a!) out) -> ()"
    custom = torch.library.custom_op("peer::add", add_into, mutates_args=["out"], schema=schema)
    on_torch = "`add` of 16, on PyTorch"
    return [
        row("`add` of 16, on NumPy", lambda: sums.add(a, b, c, grid=1), "`numpy.add`", lambda: np.add(a, b, c), 5000),
        row(on_torch, lambda: sums.add(x, y, out, grid=1), "`torch.add`", lambda: torch.add(x, y, out=out), 5000),
        row(on_torch, lambda: sums.add(x, y, out, grid=1), "That as a `custom_op`", lambda: custom(x, y, out), 5000),
    ]


def add_into(x: Any, y: Any, out: Any) -> None:
    torch.add(x, y, out=out)


def layer_norms() -> list[dict[str, object]]:
    inputs = [torch.randn(*shape, requires_grad=True) for shape in [(2048, 1024), (1024,), (1024,)]]
    gradient = torch.randn(2048, 1024)

    def ours() -> Any:
        return layer_norm(*inputs, 1e-5)[0]

    def theirs() -> Any:
        return torch.nn.functional.layer_norm(inputs[0], [1024], inputs[1], inputs[2], 1e-5)

    def with_backward(forward: Call) -> Call:
        return lambda: torch.autograd.grad(forward(), inputs, gradient)

    torch.testing.assert_close(with_backward(ours)(), with_backward(theirs)(), rtol=1e-3, atol=1e-3)
    return [
        row("Layer norm of 2048 x 1024", ours, "`layer_norm`", theirs, 40),
        row("The same, and its backward pass", with_backward(ours), "`layer_norm`", with_backward(theirs), 15),
    ]


versions = f"PyTorch {torch.__version__}, NumPy {np.__version__}"
print(json.dumps({"versions": versions, "rows": small_sums() + layer_norms()}))
