"""Writes the LLVM IR in this folder with Triton 3.6, which needs no GPU: python generate.py

The tests run that IR in the emulation. Triton's output is proven on hardware, so right answers vouch for the emulation.
"""
import json, os, sys

os.environ["TRITON_DISABLE_LINE_INFO"] = "1"
sys.path.insert(0, os.path.join(os.path.dirname(__file__), "../../../bench/triton"))
import triton
import triton.language as tl
from triton.backends.compiler import GPUTarget
from triton.compiler import ASTSource
from workloads import WORKLOADS


@triton.jit
def dot(a, b_transposed, c, N: tl.constexpr, K: tl.constexpr):
    i, k = tl.arange(0, N), tl.arange(0, K)
    left = tl.load(a + i[:, None] * K + k[None, :])
    right = tl.load(b_transposed + i[None, :] * K + k[:, None])
    tl.store(c + i[:, None] * N + i[None, :], tl.dot(left, right, input_precision="ieee"))


def export(name, target, fn, types, constants, warps, stages):
    signature = dict(zip(fn.arg_names, types + ["constexpr"] * len(constants)))
    aligned = {(i,): [["tt.divisibility", 16]] for i, t in enumerate(types) if t[0] == "*" or t == "i32"}
    gpu = GPUTarget("hip", target, 64 if target.startswith("gfx9") else 32)
    kernel = triton.compile(ASTSource(fn, signature, constants, aligned), gpu, dict(num_warps=warps, num_stages=stages))
    meta = kernel.metadata
    launch = dict(entry=meta.name, threads=meta.num_warps * meta.warp_size, sharedBytes=meta.shared, constants=constants)
    with open(os.path.join(os.path.dirname(__file__), f"{name}.{target}.ll"), "w") as file:
        file.write(f"; {json.dumps(launch)}\n{kernel.asm['llir']}")


NARROW = ["fp16", "bf16", "i8"]
DOTS = dict(gfx90a=["i8"], gfx942=NARROW + ["fp32", "fp64"], gfx950=NARROW, gfx1100=NARROW, gfx1201=NARROW)
for target, dtypes in DOTS.items():
    for dtype in dtypes:
        result = dict(i8="*i32", fp64="*fp64").get(dtype, "*fp32")
        export(f"dot-{dtype}", target, dot, [f"*{dtype}", f"*{dtype}", result], dict(N=16, K=64 if dtype == "i8" else 32), 1, 1)
LARGE_DOTS = dict(gfx90a=["i8"], gfx942=["bf16", "i8", "fp32"], gfx950=["bf16", "i8"])
for target, dtypes in LARGE_DOTS.items():
    for dtype in dtypes:
        types = [f"*{dtype}", f"*{dtype}", "*i32" if dtype == "i8" else "*fp32"]
        export(f"dot-{dtype}-32x32", target, dot, types, dict(N=32, K=32 if dtype == "i8" else 16), 1, 1)
for name in ["add", "softmax", "rmsnorm", "transpose", "matmul", "attention"]:
    export(name, "gfx942", *WORKLOADS[name])
export("softmax", "gfx1100", *WORKLOADS["softmax"])
for target in ["gfx950", "gfx1100", "gfx1201"]:
    export("attention", target, *WORKLOADS["attention"][:2], dict(BM=32, BN=32, D=32), 2, 1)
