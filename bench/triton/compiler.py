"""Compiles the reference workloads with Triton, with no GPU and no cache.

With a kernel's name, it compiles that for sm_80 and exits. With none, it answers each line
{"kernel", "target"} of its input with a line {"code", "ms", "version"}.
"""
import json, os, shutil, sys, tempfile

cache = tempfile.TemporaryDirectory()
os.environ.update(
    TRITON_CACHE_DIR=cache.name,
    TRITON_PTXAS_BLACKWELL_PATH=shutil.which("ptxas"),
    TRITON_DISABLE_LINE_INFO="1",
    TRITON_ALWAYS_COMPILE="1",
)
import triton
from triton.backends.compiler import GPUTarget
from triton.compiler import ASTSource

from kernels import WORKLOADS

TARGETS = {
    "sm_80": ("cuda", 80, 32),
    "sm_90a": ("cuda", 90, 32),
    "sm_100a": ("cuda", 100, 32),
    "gfx942": ("hip", "gfx942", 64),
}


def build(kernel, target):
    """The assembly text, and the milliseconds from source to that text, which leaves ptxas out."""
    fn, types, constants, warps, stages = WORKLOADS[kernel]
    signature = dict(zip(fn.arg_names, types + ["constexpr"] * len(constants)))
    aligned = {(i,): [["tt.divisibility", 16]] for i, t in enumerate(types) if t[0] == "*" or t == "i32"}
    seen = []
    triton.knobs.compilation.listener = lambda **event: seen.append(event["times"])
    options = dict(num_warps=warps, num_stages=stages, ptx_version=87)
    asm = triton.compile(ASTSource(fn, signature, constants, aligned), GPUTarget(*TARGETS[target]), options).asm
    microseconds = seen[0].ir_initialization + sum(us for _, us in seen[0].lowering_stages[:-1])
    return dict(code=asm["ptx" if "ptx" in asm else "amdgcn"], ms=microseconds / 1e3, version=triton.__version__)


if __name__ == "__main__":
    if sys.argv[1:]:
        build(sys.argv[1], "sm_80")
    else:
        for line in sys.stdin:
            print(json.dumps(build(**json.loads(line))), flush=True)
