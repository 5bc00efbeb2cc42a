"""Makes a differentiable operator of the kernels in layer-norm.ts, which says how to compile them into `norms`."""

import norms
import torch

layer_norm = norms.forward.operator(
    outputs=lambda x: (torch.empty_like(x), x.new_empty(x.shape[0]), x.new_empty(x.shape[0])),
    grid=lambda x: x.shape[0],
    backward=norms.backward,
    backward_grid=lambda x, ROWS: (x.shape[0] + ROWS - 1) // ROWS,
)

if __name__ == "__main__":
    x = torch.randn(100, 768, requires_grad=True)
    weight = torch.randn(768, requires_grad=True)
    bias = torch.randn(768, requires_grad=True)

    out, mean, scale = layer_norm(x, weight, bias, 1e-5)
    expected = torch.nn.functional.layer_norm(x, [768], weight, bias, 1e-5)
    (gradient,) = torch.autograd.grad(out.sin().sum(), x)
    (expected_gradient,) = torch.autograd.grad(expected.sin().sum(), x)
    torch.testing.assert_close(gradient, expected_gradient, rtol=1e-4, atol=1e-4)
    print("The gradient agrees with PyTorch's own.")
