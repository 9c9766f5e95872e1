"""Measure how the sparse Hessian estimates scale, in time and in memory.

``python -m benchmarks.sparse_hessians`` takes about a minute.
"""

import time
import tracemalloc
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from scipy.sparse import csr_array, diags_array, eye_array, triu

from benchmarks.record import save
from dftr.derivatives import ColumnGroups, secant_hessian
from dftr.derivatives.secant import METHODS

SIZES = (1_250, 2_500, 5_000, 10_000)
PAIRS = 10


def random_hessian(shape: str, n: int, rng: np.random.Generator) -> csr_array:
    """Return a symmetric matrix with five diagonals, or with an arrowhead."""
    if shape == "band":
        upper = diags_array([rng.uniform(1, 2, n - k) for k in range(3)], offsets=range(3))
    else:
        upper = eye_array(n) + csr_array((rng.uniform(1, 2, n), ([0] * n, range(n))), (n, n))
    return csr_array(upper + triu(upper, 1).T)


def grouped(hessian: csr_array) -> csr_array:
    """Group the columns and difference the gradient of the quadratic with this Hessian."""
    return ColumnGroups(hessian).hessian(hessian.dot, np.zeros(hessian.shape[0]))


def measure(estimate: Callable[[], csr_array], hessian: csr_array) -> dict[str, Any]:
    """Return the least CPU time of three runs, the peak memory and the error, or the refusal."""
    seconds = []
    try:
        for _ in range(3):
            start = time.process_time()
            found = estimate()
            seconds.append(time.process_time() - start)
    except ValueError as error:
        return {"refusal": str(error)}
    tracemalloc.start()
    estimate()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    relative = abs(found - hessian).max() / hessian.max()
    return {"seconds": round(min(seconds), 5), "bytes": peak, "error": float(f"{relative:.2g}")}


def main() -> None:
    """Measure every method on both patterns at every size."""
    rng, rows = np.random.default_rng(0), []
    for shape in "band", "arrowhead":
        for n in SIZES:
            hessian, S = random_hessian(shape, n, rng), rng.normal(size=(PAIRS, n))
            estimates = {"grouped": partial(grouped, hessian)}
            estimates |= {m: partial(secant_hessian, S, S @ hessian, hessian, m) for m in METHODS}
            case = {"pattern": shape, "n": n, "nonzeros": hessian.nnz, "pairs": PAIRS}
            rows += [case | {"method": m} | measure(e, hessian) for m, e in estimates.items()]
    save(pd.DataFrame(rows), "sparse-hessians", "python -m benchmarks.sparse_hessians")


if __name__ == "__main__":
    main()
