"""Time the CUTEst problems beside S2MPJ: ``python -m benchmarks.cutest_speed`` (about a minute)."""

import math
import time
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from benchmarks import s2mpj
from benchmarks.record import save
from dftr.problems import Problem, cutest_set


def microseconds(function: Callable[..., Any], *arguments: Any) -> float:
    """Return the CPU time of one call, from the first batch that takes at least 20 ms."""
    calls = 1
    while True:
        start = time.process_time()
        for _ in range(calls):
            function(*arguments)
        spent = time.process_time() - start
        if spent >= 0.02:
            return round(1e6 * spent / calls, 1)
        calls *= 4


def measure(problem: Problem) -> dict[str, Any]:
    """Time a value, a gradient and a product near the start, and their one-off set-up."""
    rng = np.random.default_rng(0)
    x, v = problem.x0 + 0.1 * rng.uniform(-1, 1, problem.n), rng.normal(size=problem.n)
    start = time.process_time()
    problem.fun(x), problem.jac(x), problem.hessp(x, v)
    setup = round(1e3 * (time.process_time() - start), 1)
    peer = None if problem.name in s2mpj.MISSING else s2mpj.load(problem.name, problem.n)
    row = {"problem": problem.name, "n": problem.n, "setup_ms": setup}
    for ours, theirs, vectors in ("fun", "fx", [x]), ("jac", "fgx", [x]), ("hessp", "fHxv", [x, v]):
        row[f"{ours}_us"] = microseconds(getattr(problem, ours), *vectors)
        columns = [vector[:, None] for vector in vectors]
        row[f"s2mpj_{ours}_us"] = (
            microseconds(getattr(peer, theirs), *columns) if peer else math.nan
        )
    return row


def main() -> None:
    """Measure each distinct problem of the three sets, and print the worst case and the ratios."""
    sets = (cutest_set(name) for name in ("very-small", "sparse", "small"))
    problems = {(problem.name, problem.n): problem for listed in sets for problem in listed}
    table = pd.DataFrame(map(measure, problems.values()))
    save(table, "cutest-speed", "python -m benchmarks.cutest_speed", ["casadi", "optiprofiler"])
    for call in ("fun", "jac", "hessp"):
        ours, ratio = table[f"{call}_us"], table[f"s2mpj_{call}_us"] / table[f"{call}_us"]
        print(
            f"{call}: median {ours.median():.1f} µs, at most {ours[table.n == 200].max():.0f} µs "
            f"at n = 200; S2MPJ takes {ratio.median():.0f} times that (at least {ratio.min():.0f})"
        )


if __name__ == "__main__":
    main()
