"""Compiles a call of a Triton kernel for an AMD GPU, with no GPU.

It answers each line {"call", "target"} of its input with the assembly, as a line of JSON.
"""

import json
import sys

from build import compile_call
from calls import Call
from triton.backends.amd.compiler import HIPBackend
from triton.backends.compiler import GPUTarget


def build(call: Call, target: str) -> str:
    wave_size = 64 if target.startswith("gfx9") else 32
    return compile_call(call, GPUTarget("hip", target, wave_size)).asm["amdgcn"]


if __name__ == "__main__":
    # Triton asks PyTorch whether a tensor is under 2 GiB, and then uses buffer loads. Those of the pairs all are.
    HIPBackend.is_within_2gb = staticmethod(lambda _tensor: True)
    for line in sys.stdin:
        print(json.dumps(build(**json.loads(line))), flush=True)
