"""Compiles a call of a Triton or Gluon kernel with no GPU, and says how to launch its PTX.

It answers each line {"call", "target"} of its input with a line of JSON: a `TritonBuild` of launch.ts, or {"error"}.
Triton itself specialises the arguments, as it would at a launch, and caches its builds in TRITON_CACHE_DIR.
"""

import json
import multiprocessing
import os
import re
import sys
import tempfile
from concurrent.futures import ProcessPoolExecutor
from concurrent.futures.process import BrokenProcessPool
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import triton
from calls import Call, load_kernel, make_arguments
from triton._utils import canonicalize_dtype, get_primitive_bitwidth
from triton.backends.compiler import GPUTarget
from triton.compiler import ASTSource, make_backend
from triton.experimental.gluon._runtime import GluonASTSource
from triton.runtime.cache import triton_key
from triton.runtime.jit import create_function_from_signature

ROOT = Path(__file__).resolve().parents[2]
# The oldest that has Blackwell's instructions, so that the most drivers load the PTX.
PTX_VERSION = 87
SWIZZLE_BYTES = [0, 32, 64, 128]
SCALAR_TYPES = {"u1": "bool", "i32": "i32", "i64": "i64", "u32": "u32", "u64": "u64", "fp32": "f32"}

Parameter = dict[str, Any]


@dataclass(frozen=True)
class PlaceholderType:
    name: str

    def __str__(self) -> str:
        return self.name

    @property
    def itemsize(self) -> int:
        return max(1, int(get_primitive_bitwidth(canonicalize_dtype(self))) // 8)


@dataclass(frozen=True)
class Placeholder:
    """All that Triton reads of a tensor when it compiles."""

    dtype: PlaceholderType
    is_aligned: bool

    def data_ptr(self) -> int:
        return 0 if self.is_aligned else self.dtype.itemsize


def gpu_target(name: str) -> GPUTarget:
    return GPUTarget("cuda", int(re.sub(r"\D", "", name)), 32)


def compile_call(call: Call, target: GPUTarget) -> Any:
    kernel = load_kernel(call, ROOT)
    tensors = [Placeholder(PlaceholderType(tensor["dtype"]), tensor["isAligned"]) for tensor in call["tensors"]]
    backend = make_backend(target)
    keywords = {"ptx_version": PTX_VERSION, **call["keywords"]} if target.backend == "cuda" else call["keywords"]
    bind = create_function_from_signature(kernel.signature, kernel.params, backend)
    bound = bind(*make_arguments(call, kernel, tensors), **keywords)
    options, signature, constants, attributes = kernel._pack_args(backend, keywords, *bound)
    source = (GluonASTSource if kernel.is_gluon() else ASTSource)(kernel, signature, constants, attributes)
    return triton.compile(source, target, options.__dict__)


def scalars(dtype: str, values: list[Any]) -> list[Parameter]:
    return [{"kind": "scalar", "dtype": dtype, "value": value} for value in values]


def expand_descriptor(call: Call, tensor: int, tensor_map: dict[str, Any] | None) -> list[Parameter]:
    """What Triton's launcher passes for a host descriptor. There is no tensor map on a target without TMA."""
    shape = call["tensors"][tensor]["shape"]
    strides = call["tensors"][tensor]["strides"]
    tail = scalars("i32", shape) + scalars("i64", strides)
    if tensor_map is None:
        pads_with_nan = scalars("bool", [False])
        return [{"kind": "pointer", "tensor": tensor}, *scalars("i64", shape + strides), *pads_with_nan, *tail]
    swizzle = SWIZZLE_BYTES[tensor_map["swizzle"]]
    return [{"kind": "tensorMap", "tensor": tensor, "box": tensor_map["block_size"], "swizzleBytes": swizzle}, *tail]


def list_parameters(call: Call, compiled: Any) -> list[Parameter]:
    metadata = compiled.metadata
    tensor_maps = iter(getattr(metadata, "tensordesc_meta", None) or [])
    parameters: list[Parameter] = []
    # The signature goes on with the constants, which come by keyword.
    for arg, spelling in zip(call["args"], compiled.src.signature.values(), strict=False):
        if spelling == "constexpr":
            continue
        if arg["kind"] == "pointer":
            parameters.append({"kind": "pointer", "tensor": arg["tensor"]})
        elif arg["kind"] == "descriptor":
            parameters += expand_descriptor(call, arg["tensor"], next(tensor_maps, None))
        else:
            parameters += scalars(SCALAR_TYPES[spelling], [arg["value"]])
    scratch = [metadata.global_scratch_size, metadata.profile_scratch_size]
    return parameters + [{"kind": "scratch", "bytesPerBlock": size} for size in scratch]


def build(call: Call, target: str) -> dict[str, Any]:
    try:
        compiled = compile_call(call, gpu_target(target))
    except Exception as error:
        # Triton's errors cannot all be pickled, so they cross to the parent as text.
        return {"error": f"{type(error).__name__}: {error.__cause__ or error}"}
    metadata = compiled.metadata
    return {
        "version": triton.__version__,
        "ptx": compiled.asm["ptx"],
        "entry": metadata.name,
        "threads": 32 * metadata.num_warps,
        "blocksPerCluster": metadata.num_ctas,
        "sharedBytes": metadata.shared,
        "tensorMemoryColumns": metadata.tmem_size or 0,
        "parameters": list_parameters(call, compiled),
    }


def skip_assembler(_backend: Any, stages: dict[str, Any], *_: Any) -> None:
    """Callers take the PTX, and assemble it themselves if they need to."""
    stages["cubin"] = lambda _ptx, _metadata: b""


def redirect_output(descriptor: int) -> None:
    for stream in (sys.stdout, sys.stderr):
        os.dup2(descriptor, stream.fileno())


def serve() -> None:
    """Compiles in a child process, since Triton aborts on some kernels, and prints pages of IR for others."""
    triton.knobs.runtime.add_stages_inspection_hook = skip_assembler
    # This hashes all of Triton, so each child should inherit the result.
    triton_key()
    with tempfile.TemporaryFile("a+") as log:

        def start_worker() -> ProcessPoolExecutor:
            return ProcessPoolExecutor(1, multiprocessing.get_context("fork"), redirect_output, (log.fileno(),))

        worker = start_worker()
        for line in sys.stdin:
            log.truncate(0)
            try:
                reply = worker.submit(build, **json.loads(line)).result()
            except BrokenProcessPool:
                reply = {"error": "Triton crashed"}
                worker = start_worker()
            log.seek(0)
            if "error" in reply and (diagnostic := re.search(r"(error: |Assertion).*", log.read())):
                reply["error"] += f" ({diagnostic[0][:300]})"
            print(json.dumps(reply), flush=True)
        worker.shutdown()


if __name__ == "__main__":
    serve()
