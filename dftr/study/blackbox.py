"""Count the evaluations that a solver needs when it sees function values only.

A problem is solved to accuracy τ at the first evaluated point whose true value is at most
f_best + τ(f(x0) − f_best), which is Moré and Wild's test. f_best is the lowest value that NLopt's
and SciPy's solvers reached without noise, so it does not depend on the solver under test.
"""

import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from functools import cache
from typing import TypeAlias

import numpy as np
import pandas as pd
from scipy.optimize import Bounds

from dftr._checks import one_of
from dftr._types import Function, Vector
from dftr.problems._cutest import cutest, cutest_set
from dftr.problems.more_wild import more_wild_set
from dftr.problems.problem import Problem
from dftr.study.stored import results
from dftr.study.variants import NOISY, box, distortion

Solver: TypeAlias = Callable[[Function, Vector, Bounds | None, int], object]

SETS = ("more-wild", "very-small", "held-out")
TAUS = (1e-1, 1e-3, 1e-5, 1e-7)
BUDGETS = (10, 25, 50, 100)  # In units of n + 1 evaluations.


class _Stop(BaseException):
    """Ends a run. It is no Exception, so a solver that guards its calls cannot swallow it."""


@dataclass
class Trace:
    """What happened in one run: each new lowest true value, and when it was evaluated."""

    lowest: dict[int, float] = field(default_factory=dict)
    nfev: int = 0
    outside: int = 0
    error: str = ""


@cache
def problem_set(name: str) -> tuple[Problem, ...]:
    """Return the problems of one of the `SETS`."""
    if one_of("set", name, SETS) == "more-wild":
        return tuple(more_wild_set())
    problems = cutest_set("very-small")
    if name == "held-out":
        # Song's other problems, made small. BDQRTIC is one of Moré and Wild's too.
        others = {p.name for p in cutest_set("sparse") + cutest_set("small")}
        others -= {"BDQRTIC", *(p.name for p in problems)}
        problems = [cutest(key, 13 if key == "VAREIGVL" else 8) for key in sorted(others)]
    # A CUTEst name can occur at two sizes.
    return tuple(Problem(f"{p.name}-n{p.n}", p.x0, p.fun) for p in problems)


@cache
def best_values(set_name: str, variant: str = "smooth") -> dict[str, float]:
    """Return the stored f_best of each problem. Only the boxed variant has values of its own."""
    stored = results("peers-best").query("set == @set_name").set_index("problem")
    return stored["boxed" if variant == "boxed" else "smooth"].to_dict()


def accuracies(variant: str) -> tuple[float, ...]:
    """Return the values of τ that are recorded: noise hides the finer two."""
    return TAUS[:2] if variant in NOISY else TAUS


def trace(
    solver: Solver, problem: Problem, variant: str, best: float = -math.inf, seed: int = 0
) -> Trace:
    """Run a solver until it returns, fails, spends its budget or meets the finest accuracy.

    Without `best`, no accuracy ends the run. A point whose value the variant withholds costs an
    evaluation and solves nothing. So does one outside the bounds, unless only by rounding error.
    """
    start = problem.fun(problem.x0)
    target = best + accuracies(variant)[-1] * (start - best) if math.isfinite(best) else best
    distort = distortion(variant, problem, start - best, seed)
    bounds = Bounds(*box(problem.x0)) if variant == "boxed" else None
    lower, upper = box(problem.x0)
    budget = BUDGETS[-1] * (problem.n + 1)
    record, lowest = Trace(), math.inf

    def fun(x: Vector) -> float:
        nonlocal lowest
        if record.nfev >= budget or lowest <= target:
            raise _Stop
        record.nfev += 1
        value = float(problem.fun(x))
        seen = distort(x, value)
        if bounds is not None and not ((lower <= x) & (x <= upper)).all():
            record.outside += 1
            if not (abs(x - np.clip(x, lower, upper)) <= 1e-14 * (upper - lower)).all():
                return seen
        if value < lowest and math.isfinite(seen):
            record.lowest[record.nfev] = lowest = value
        return seen

    try:
        solver(fun, problem.x0.copy(), bounds, budget)
    except _Stop:
        pass
    except Exception as error:
        record.error = f"{type(error).__name__}: {error}"
    return record


def score(record: Trace, problem: Problem, variant: str, best: float) -> list[dict[str, object]]:
    """Return one row for each accuracy, with the evaluation at which the run first met it."""
    gap = problem.fun(problem.x0) - best
    return [
        {
            "variant": variant,
            "problem": problem.name,
            "n": problem.n,
            "tau": tau,
            "evaluations": next(
                (float(k) for k, f in record.lowest.items() if f <= best + tau * gap), math.nan
            ),
            "outside": record.outside,
            "error": record.error,
        }
        for tau in accuracies(variant)
    ]


def run(
    solver: Solver,
    set_name: str = "more-wild",
    variant: str = "smooth",
    *,
    name: str = "dftr",
    only: Iterable[str] | None = None,
    seed: int = 0,
) -> pd.DataFrame:
    """Run a solver on every problem of a set, for at most 100(n + 1) evaluations each.

    Parameters
    ----------
    solver : callable
        Called as ``solver(fun, x0, bounds, budget)``, where `bounds` is a
        `scipy.optimize.Bounds` or None. What it returns is ignored.
    set_name : {"more-wild", "very-small", "held-out"}
        The problems.
    variant : {"smooth", "relative", "absolute", "rounded", "boxed", "faulty"}
        What is done to them: see `dftr.study.variants`.
    name : str
        The solver's name in the result.
    only : iterable of str, optional
        The names of the problems to run, if not all.
    seed : int
        Selects the draw of the noise. The stored peers saw draw 0.

    Returns
    -------
    DataFrame
        One row per problem and accuracy: `set`, `solver`, `variant`, `problem`, `n`, `tau`,
        `evaluations` (NaN for never), `outside` (evaluations beyond the bounds) and `error`
        (the exception that ended the run, or "").
    """
    problems = {problem.name: problem for problem in problem_set(set_name)}
    best = best_values(set_name, variant)
    rows = [
        {"set": set_name, "solver": name, **row}
        for key in (problems if only is None else only)
        for record in [trace(solver, problems[key], variant, best[key], seed)]
        for row in score(record, problems[key], variant, best[key])
    ]
    return pd.DataFrame(rows)


def peers(set_name: str = "more-wild", variant: str = "smooth") -> pd.DataFrame:
    """Return the stored runs of the peers on a set and variant, in the form that `run` gives."""
    stored = results("peers").query("set == @set_name and variant == @variant")
    if stored.empty:
        raise ValueError(f"No peer's runs are stored for {set_name!r}, {variant!r}.")
    taus = {f"{tau:.0e}": tau for tau in accuracies(variant)}
    keys = ["set", "solver", "variant", "problem", "n", "outside", "error"]
    runs = stored.fillna({"error": ""}).melt(keys, list(taus), "tau", "evaluations")
    return runs.assign(tau=runs["tau"].map(taus))


def solved(runs: pd.DataFrame, budgets: Sequence[float] = BUDGETS) -> pd.DataFrame:
    """Count the problems solved within each budget (columns), by accuracy and solver (rows).

    The budgets are in units of n + 1 evaluations.
    """
    cost = runs["evaluations"] / (runs["n"] + 1)
    within = pd.DataFrame(
        cost.to_numpy()[:, None] <= np.asarray(budgets),
        index=pd.MultiIndex.from_frame(runs[["tau", "solver"]]),
        columns=list(budgets),
    )
    return within.groupby(["tau", "solver"]).sum().sort_index(ascending=[False, True])


def evaluation_ratio(runs: pd.DataFrame, solver: str = "dftr", tau: float = 1e-5) -> pd.DataFrame:
    """Compare one solver's evaluations with each other's, on the problems that both solve.

    Returns
    -------
    DataFrame
        For each other solver, the geometric mean `ratio` (below 1 if `solver` needs fewer
        evaluations) and the number of `problems` behind it.
    """
    table = runs[runs["tau"] == tau].pivot(
        index=["set", "variant", "problem"], columns="solver", values="evaluations"
    )
    logs = np.log(table.drop(columns=solver).rdiv(table[solver], axis=0))
    return pd.DataFrame({"ratio": np.exp(logs.mean()), "problems": logs.count()})
