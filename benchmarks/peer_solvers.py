"""The peers, each as ``solver(fun, x0, bounds, budget)``.

Each keeps its defaults, except that its tolerances are too tight to end a run that still makes
progress, and that a peer which can scale the variables to the box does so.
"""

from functools import partial

import nlopt
import pybobyqa
from scipy.optimize import Bounds, minimize

from dftr._types import Function, Vector
from dftr.study.blackbox import Solver


def _nlopt(algorithm: int, fun: Function, x0: Vector, bounds: Bounds | None, budget: int) -> None:
    solver = nlopt.opt(algorithm, x0.size)
    solver.set_min_objective(lambda x, gradient: fun(x))
    if bounds is not None:
        solver.set_lower_bounds(bounds.lb)
        solver.set_upper_bounds(bounds.ub)
    solver.set_xtol_rel(1e-14)
    solver.set_maxeval(budget)
    solver.optimize(x0)


def _pybobyqa(noisy: bool, fun: Function, x0: Vector, bounds: Bounds | None, budget: int) -> None:
    pybobyqa.solve(
        fun,
        x0,
        bounds=None if bounds is None else (bounds.lb, bounds.ub),
        scaling_within_bounds=bounds is not None,
        maxfun=budget,
        # The noise mode restarts when it reaches the final radius, so there the default stays.
        rhoend=1e-8 if noisy else 1e-12,
        objfun_has_noise=noisy,
        do_logging=False,
    )


def _scipy(method: str, fun: Function, x0: Vector, bounds: Bounds | None, budget: int) -> None:
    options = {
        "COBYQA": {"maxfev": budget, "final_tr_radius": 1e-12, "scale": bounds is not None},
        "L-BFGS-B": {"maxfun": budget, "ftol": 0, "gtol": 0},
        "BFGS": {"gtol": 0},
        "SLSQP": {"ftol": 1e-30},
        "Nelder-Mead": {"maxfev": budget, "xatol": 0, "fatol": 0, "adaptive": True},
    }[method]
    minimize(fun, x0, method=method, bounds=bounds, options={"maxiter": 10 * budget, **options})


SOLVERS: dict[str, Solver] = {
    "NEWUOA": partial(_nlopt, nlopt.LN_NEWUOA),
    "BOBYQA": partial(_nlopt, nlopt.LN_BOBYQA),
    "Py-BOBYQA": partial(_pybobyqa, False),
    "Py-BOBYQA (noise)": partial(_pybobyqa, True),
    **{m: partial(_scipy, m) for m in ("COBYQA", "L-BFGS-B", "BFGS", "SLSQP", "Nelder-Mead")},
}
