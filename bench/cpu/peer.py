"""Times NumPy (OpenBLAS) or PyTorch on request. Each line of input is a JSON object, and is answered with one."""
import importlib.util, json, os, sys, time

for name in ("OPENBLAS_CORETYPE", "OPENBLAS_L2_SIZE"):  # Where set, these hold OpenBLAS to an older, slower kernel.
    os.environ.pop(name, None)
THREADS = os.environ["OPENBLAS_NUM_THREADS"] = os.environ["TILEC_THREADS"]


def numpy_workloads():
    import ctypes
    import numpy as np

    def matmul(m, n, k):
        a, b, c = (np.random.rand(*shape).astype(np.float32) for shape in ((m, k), (k, n), (m, n)))
        return lambda: np.matmul(a, b, out=c)

    blas = ctypes.CDLL(os.path.join(sys.prefix, "lib", "libopenblas" + (".dylib" if sys.platform == "darwin" else ".so.0")))
    blas.openblas_get_config.restype = blas.openblas_get_corename.restype = ctypes.c_char_p
    version = " ".join(blas.openblas_get_config().decode().split()[:2])
    return f"{version} ({blas.openblas_get_corename().decode()} kernel)", {"matmul": matmul}


def torch_workloads():
    import torch
    import torch.nn.functional as F

    torch.set_num_threads(int(THREADS))

    def on_tensors(count, run, dtype=torch.float32):
        def prepare(*shape):
            tensors = torch.randn(count, *shape).to(dtype).unbind()
            return lambda: run(*tensors)

        return prepare

    return f"PyTorch {torch.__version__}", {
        "matmul_bf16": on_tensors(2, torch.mm, torch.bfloat16),
        "copy": on_tensors(2, lambda x, out: out.copy_(x)),
        "add": on_tensors(3, lambda x, y, out: torch.add(x, y, out=out)),
        "softmax": on_tensors(2, lambda x, out: torch.softmax(x, 1, out=out)),
        "transpose": on_tensors(2, lambda x, out: out.copy_(x.t())),
        "attention": on_tensors(3, F.scaled_dot_product_attention),
    }


version, workloads = torch_workloads() if importlib.util.find_spec("torch") else numpy_workloads()
for line in sys.stdin:
    request = json.loads(line)
    if "workload" in request:
        run = workloads[request["workload"]](*request["sizes"])
    times = []
    for _ in range(request["repeats"]):
        start = time.perf_counter()
        run()
        times.append(time.perf_counter() - start)
    print(json.dumps({"version": version, "ms": min(times) * 1e3}))
