"""NumPy's matmul. Like gradsmith's worker, it writes each product over the one before."""

import importlib.util

from serve import read_job, serve

job = read_job("numpy", "safetensors")

import numpy
from safetensors.numpy import load_file


def describe_blas():
    """The library and kernel that NumPy runs, if threadpoolctl is there to tell."""
    if importlib.util.find_spec("threadpoolctl") is None:
        return []
    from threadpoolctl import threadpool_info

    pools = [pool for pool in threadpool_info() if pool["user_api"] == "blas"]
    return [f"{pool['internal_api']} {pool.get('architecture', '')}".strip() for pool in pools]


factors = {name: array.copy() for name, array in load_file(job["factors"]).items()}
a = factors["a"].T if job["transposeA"] else factors["a"]
b = factors["b"].T if job["transposeB"] else factors["b"]
product = a @ b

label = " ".join(["NumPy", numpy.__version__, *describe_blas()])
serve(label, product.ravel()[job["checked"]].tolist(), lambda: numpy.matmul(a, b, out=product))
