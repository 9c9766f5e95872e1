"""One run of a benchmark: its calls are counted and its answer is judged from outside."""

import inspect
import math
import time
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.linalg import norm

from dftr._core.result import Status
from dftr._minimize import minimize
from dftr._types import Vector
from dftr.problems import Problem
from dftr.problems._cutest import CutestProblem

COUNTS = {"fun": "nfev", "jac": "njev", "hess": "nhev", "hessp": "nhvp"}
DERIVATIVES = ("jac", "hess", "hessp", "sparsity")
_CAPS = (Status.MAX_ITERATIONS, Status.MAX_EVALUATIONS, Status.MAX_TIME)


def failure(outcome: str, error: BaseException) -> dict[str, Any]:
    """Return the columns that describe a run with no answer."""
    return {"solved": False, "outcome": outcome, "message": f"{type(error).__name__}: {error}"}


@dataclass(frozen=True)
class Trial:
    """One method on one problem with one seed."""

    problem: Problem
    label: str
    seed: int | None
    solver: Callable[..., Any] | None  # None stands for dftr.minimize
    derivatives: tuple[str, ...]
    keywords: dict[str, Any]
    gtol: float
    judge: Callable[[Problem, Vector], bool] | None
    keep: tuple[str, ...]

    def blank_row(self) -> dict[str, Any]:
        """Return the columns that are known before the run."""
        name, n = self.problem.name, self.problem.n
        return {"problem": name, "n": n, "method": self.label, "seed": self.seed, "solved": False}

    def __call__(self) -> dict[str, Any]:
        """Make the run and return its row, whatever the method raises."""
        row = self.blank_row() | dict.fromkeys(COUNTS.values(), 0)
        try:
            problem = self._counted_problem(row)
            start = time.process_time()
            try:
                result = self._solve(problem)
            finally:
                row["cpu"] = time.process_time() - start
            return row | self._verdict(result, row)
        except (Exception, SystemExit) as error:
            return row | failure("error", error)

    def _counted_problem(self, counts: dict[str, Any]) -> Problem:
        """Return the problem as the method may see it, with every call added to `counts`."""

        def counted(function: Callable[..., Any], column: str) -> Callable[..., Any]:
            def call(*vectors: Vector) -> Any:
                counts[column] += 1
                return function(*vectors)

            return call

        x0 = self.problem.x0
        fields: dict[str, Any] = dict.fromkeys(DERIVATIVES)
        for name in ("fun", *self.derivatives):
            fields[name] = getattr(self.problem, name)
            if name in COUNTS and fields[name] is not None:
                if isinstance(self.problem, CutestProblem):  # keep its set-up out of the CPU time
                    fields[name](*[x0] * (2 if name == "hessp" else 1))
                fields[name] = counted(fields[name], COUNTS[name])
        return replace(self.problem, x0=x0.copy(), **fields)

    def _solve(self, problem: Problem) -> Any:
        keywords = {"seed": self.seed, **self.keywords}
        if self.solver:
            named = inspect.signature(self.solver).parameters
            return self.solver(problem, **{key: keywords[key] for key in keywords if key in named})
        known = {name: getattr(problem, name) for name in DERIVATIVES}
        given = {key: value for key, value in (known | keywords).items() if value is not None}
        return minimize(problem.fun, problem.x0, **given)

    def _verdict(self, result: Any, spent: dict[str, Any]) -> dict[str, Any]:
        def field(name: str, default: Any = None) -> Any:
            if isinstance(result, Mapping):
                return result.get(name, default)
            return getattr(result, name, default)

        problem, x = self.problem, np.asarray(field("x", result), dtype=float)
        if x.shape != problem.x0.shape:
            raise ValueError(f"The method returned a point of shape {x.shape}, not ({problem.n},)")
        row = {name: x if name == "x" else field(name) for name in self.keep}
        row |= {"nit": field("nit", math.nan), "message": str(field("message", ""))}
        status = None if self.solver else result.status
        if status is Status.INTERRUPTED:  # Ctrl-C is meant for the whole benchmark
            raise KeyboardInterrupt
        if status is not None:  # minimize also counts the calls that its own workers make
            row |= {column: result[column] for column in COUNTS.values()}
        spent = spent | row
        with np.errstate(all="ignore"):
            value = float(problem.fun(x))
            gnorm = norm(problem.jac(x), check_finite=False) if problem.jac else math.nan
        passed = self.judge(problem, x) if self.judge else gnorm <= self.gtol

        caps = {"nfev": "maxfev", "nit": "maxiter", "cpu": "max_time"}
        limit = {used: self.keywords.get(cap) or math.inf for used, cap in caps.items()}
        solved = bool(passed and math.isfinite(value) and spent["nfev"] <= limit["nfev"])
        capped = status in _CAPS or any(spent[used] >= limit[used] for used in limit)
        outcome = "solved" if solved else "capped" if capped else "stopped"
        return row | {"solved": solved, "outcome": outcome, "fun": value, "gnorm": gnorm}
