"""Run the interpolation method on the function-values benchmark.

``python -m benchmarks.interpolation`` takes about a minute.
"""

from collections.abc import Callable
from functools import partial
from typing import Any

import pandas as pd

import dftr
from benchmarks.record import save
from dftr._types import Function, Vector
from dftr.study import blackbox

SIZES: dict[str, Callable[[int], int | None]] = {
    "interpolation": lambda n: None,
    "interpolation, 2n + 1 points": lambda n: 2 * n + 1,
    "interpolation, n + 1 points": lambda n: n + 1,
}


def solve(name: str, fun: Function, x0: Vector, bounds: Any, budget: int) -> None:
    """Run with no tolerance, as the peers do."""
    size = SIZES[name](x0.size)
    dftr.minimize(fun, x0, method="interpolation", maxfev=budget, gtol=0, sample_size=size)


def main() -> None:
    """Run every sample size on the Moré–Wild set, and the default on other sets and variants."""
    cases = [(name, "more-wild", "smooth") for name in SIZES]
    cases += [("interpolation", "more-wild", variant) for variant in ("relative", "absolute")]
    cases += [("interpolation", problems, "smooth") for problems in ("very-small", "held-out")]
    runs = pd.concat(
        blackbox.run(partial(solve, name), problems, variant, name=name)
        for name, problems, variant in cases
    )
    if errors := set(runs["error"]) - {""}:
        raise RuntimeError(f"Some runs raised errors: {errors}")
    save(
        runs.drop(columns=["outside", "error"]),
        "interpolation",
        "python -m benchmarks.interpolation",
    )


if __name__ == "__main__":
    main()
