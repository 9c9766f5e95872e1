"""Run methods on problems and collect one row per run."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any

import pandas as pd
from threadpoolctl import threadpool_limits
from tqdm import tqdm

from dftr._checks import count, number, one_of
from dftr._minimize import METHODS
from dftr._types import Vector
from dftr.problems import Problem
from dftr.study.isolation import run_isolated
from dftr.study.trial import COUNTS, DERIVATIVES, Trial, failure

_COLUMNS = ["problem", "n", "method", "seed", "solved", "outcome", "nit", *COUNTS.values()]
_COLUMNS += ["cpu", "fun", "gnorm", "message"]


def run_benchmark(
    methods: Sequence[str] | Mapping[str, Any],
    problems: Iterable[Problem],
    *,
    derivatives: Sequence[str] = ("jac", "hess", "hessp"),
    seeds: Iterable[int | None] = (0,),
    gtol: float = 1e-5,
    judge: Callable[[Problem, Vector], bool] | None = None,
    keep: Sequence[str] = (),
    workers: int | None = None,
    timeout: float | None = None,
    progress: bool = True,
    **options: Any,
) -> pd.DataFrame:
    """Run every method on every problem with every seed. No failure of a run stops the others.

    Parameters
    ----------
    methods : list of str, or mapping
        Names from `dftr.METHODS`, or a mapping from a label to one of three things. A name.
        A dict of keywords for `dftr.minimize`, which may also set its own "derivatives" and
        "seeds". Or your own ``solve(problem)``, which returns a point or a result with ``x``;
        it also gets `seed`, `gtol` and any of the `options` that its signature names.
    problems : iterable of Problem
        No two may share both name and size.
    derivatives : list of str
        Which of "jac", "hess", "hessp" and "sparsity" the methods get. The others are None.
    seeds : iterable of int
        One run is made for each. ``[None]`` suits a deterministic method: the profiles count
        that run under every seed.
    gtol : float
        A run is solved if the true gradient at its answer has a 2-norm of at most `gtol` and it
        kept within `maxfev`, whatever the method reports. The methods get `gtol` too.
    judge : callable, optional
        ``judge(problem, x)`` replaces the gradient test. Problems without `jac` need one.
    keep : list of str
        Further fields of the results to keep as columns, such as "x" or "history".
    workers : int, optional
        The number of processes, each with one BLAS thread. The default is one per core.
        With 1 and no `timeout`, the runs are made in this process.
    timeout : float, optional
        Seconds after which a run's process is ended, for methods that may never return.
    progress : bool
        Whether to show a progress bar.
    **options
        For every method: `maxfev`, `maxiter`, `max_time` and so on.

    Returns
    -------
    DataFrame
        A row per run, in the order of the arguments: problem, n, method, seed, solved, outcome,
        nit, nfev, njev, nhev, nhvp, cpu (seconds), fun and gnorm (recomputed at the answer),
        and message. The outcome is "solved", "capped" (by a budget), "stopped" (for any other
        reason of the method's), "error" (an exception), "timeout" or "crashed" (its process died).
    """
    workers = None if workers is None else count("workers", workers, 1)
    timeout = None if timeout is None else number("timeout", timeout, ends="()")
    problems = list(problems)
    if not all(isinstance(problem, Problem) for problem in problems):
        raise TypeError("Each of the problems must be a dftr.problems.Problem")
    if len({(problem.name, problem.n) for problem in problems}) < len(problems):
        raise ValueError("Two problems have the same name and size")
    if judge is None and (blind := [problem.name for problem in problems if problem.jac is None]):
        raise ValueError(f"{blind[0]} has no gradient to judge success by: pass `judge`")
    if clash := set(keep) & set(_COLUMNS):
        raise ValueError(f"`keep` names columns that the table has already: {sorted(clash)}")
    if "seed" in options:
        raise TypeError("Pass `seeds`, a list, in place of `seed`")
    if not isinstance(methods, Mapping):
        methods = {name: name for name in _as_tuple(methods)}
        if not all(isinstance(name, str) for name in methods):
            raise TypeError("Give functions in a mapping from labels to methods")
    common = {"derivatives": derivatives, "seeds": tuple(seeds), "gtol": gtol, **options}
    settings = {label: _settings(label, method, common) for label, method in methods.items()}
    jobs = [
        Trial(problem, label, seed, solver, given, keywords, gtol, judge, _as_tuple(keep))
        for problem in problems
        for label, (solver, given, own_seeds, keywords) in settings.items()
        for seed in own_seeds
    ]

    rows = [job.blank_row() for job in jobs]
    # The biggest go first, so that no long run is left to finish alone.
    order = sorted(range(len(jobs)), key=lambda index: -jobs[index].problem.n)
    with tqdm(total=len(jobs), disable=not progress, unit="run") as bar:
        if workers == 1 and timeout is None:
            with threadpool_limits(1):
                for index in order:
                    rows[index] = jobs[index]()
                    bar.update()
        else:
            for k, outcome, value in run_isolated([jobs[i] for i in order], workers, timeout):
                rows[order[k]] |= value if outcome == "returned" else failure(outcome, value)
                bar.update()
    table = pd.DataFrame(rows, columns=[*_COLUMNS, *_as_tuple(keep)])
    return table.astype(
        {"seed": "Int64", "solved": bool, "cpu": float, "fun": float, "gnorm": float}
    )


def _as_tuple(names: Iterable[str]) -> tuple[str, ...]:
    return (names,) if isinstance(names, str) else tuple(names)


def _settings(label: str, method: Any, common: dict[str, Any]) -> tuple[Any, ...]:
    """Return one entry's own solver (if any), derivatives, seeds and keywords."""
    solver = method if callable(method) else None
    if isinstance(method, str):
        method = {"method": method}
    if not solver and not isinstance(method, Mapping):
        raise TypeError(f"Method {label!r} must be a name, a dict of keywords or a function")
    keywords = {**common} if solver else {**common, **method}
    if "method" in keywords:
        one_of("method", str(keywords["method"]).lower(), METHODS)
    names = dict.fromkeys(_as_tuple(keywords.pop("derivatives")))
    given = tuple(one_of("derivative", name, DERIVATIVES) for name in names)
    seeds = [None if seed is None else count("seed", seed, 0) for seed in keywords.pop("seeds")]
    return solver, given, seeds, keywords
