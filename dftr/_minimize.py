"""The public call: check it, run the method, and build the result."""

import inspect
import math
from collections.abc import Callable, Mapping
from functools import cache, partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import OptimizeResult
from scipy.sparse import csr_array

from dftr._checks import count, number, one_of, suggestion
from dftr._core.execute import execute
from dftr._core.objective import Objective
from dftr._core.result import Outcome, Result, Status, Stop
from dftr._core.run import Run
from dftr._core.variables import Variables
from dftr._methods import TABLE, TAKE_BOUNDS
from dftr._types import Vector

METHODS = tuple(TABLE)

COMMON_OPTIONS = (
    *("maxfev", "maxiter", "gtol", "max_time", "seed"),
    *("sparsity", "x_scale", "noise", "diff_step"),
)
_SCHEMES = {"2-point": "forward", "3-point": "central", "cs": "complex"}


def minimize(
    fun: Callable[..., Any],
    x0: ArrayLike,
    args: Any = (),
    method: str = "dftr",
    jac: Callable[..., Any] | bool | str | None = None,
    hess: Callable[..., Any] | None = None,
    hessp: Callable[..., Any] | None = None,
    bounds: Any = None,
    tol: float | None = None,
    callback: Callable[..., Any] | None = None,
    **options: Any,
) -> Result:
    """Minimize a function of one or more variables.

    The arguments mean what they mean in `scipy.optimize.minimize`, and this function can be
    passed to that one as its ``method``.

    Parameters
    ----------
    fun : callable
        ``fun(x, *args)`` returns a number. NaN or infinity marks a point as undefined.
    x0 : array_like
        The start. It is moved onto the bounds if it lies outside them.
    args : tuple
        Further arguments for `fun`, `jac`, `hess` and `hessp`.
    method : str
        One of `METHODS`, in any case.
    jac : callable, True, "2-point", "3-point" or "cs", optional
        The gradient ``jac(x, *args)``. True means that `fun` returns the value and the gradient.
        A string picks forward, central or complex-step differences.
    hess, hessp : callable, optional
        The Hessian ``hess(x, *args)``, or its product with a vector, ``hessp(x, v, *args)``.
        A derivative that the method needs and is not given is differenced.
    bounds : Bounds or sequence of (lower, upper), optional
        Limits outside which `fun` is never called. None is no limit, and equal limits fix a
        variable. Only the default method takes bounds.
    tol : float, optional
        The default for ``gtol``.
    callback : callable, optional
        ``callback(x)`` or ``callback(intermediate_result)`` is called after each iteration, and
        may raise `StopIteration` to end the run.
    **options
        Options for all methods, listed below, and the method's own. They may also be given as
        ``options={...}``.

    Returns
    -------
    Result
        The point found, how the run ended, the counts and the history.

    Other Parameters
    ----------------
    maxfev, maxiter : int
        The most calls to `fun`, and the most iterations.
    max_time : float
        The seconds after which no further call is started.
    gtol : float
        The tolerance of the method's stopping test.
    x_scale : float or array_like
        The typical size of a change in each variable. The method works on x / x_scale.
    noise : float
        The standard deviation of the error in the values of `fun`.
    diff_step : float
        The absolute step for differenced gradients, in place of one that scales with x.
    sparsity : array_like or sparse array
        The nonzero pattern of the Hessian, for methods that can use it.
    seed : int or Generator
        The source of any random sample points. The default is 0, so that runs repeat.

    Examples
    --------
    >>> import dftr
    >>> result = dftr.minimize(lambda x: (x[0] - 1) ** 2 + (x[1] + 2) ** 4, [0.0, 0.0])
    >>> result.success, result.x.round(1)
    (True, array([ 1., -2.]))
    """
    name = "dftr" if method is None else method.lower() if isinstance(method, str) else method
    solve = TABLE[one_of("method", name, TABLE)]
    common, own = _split_options(options, name)
    variables = Variables(x0, bounds, common.get("x_scale"))
    if variables.bounded and name not in TAKE_BOUNDS:
        raise ValueError(f"Method {name!r} does not take bounds. The default method 'dftr' does.")
    scheme = _SCHEMES[one_of("jac", jac, _SCHEMES)] if isinstance(jac, str) else "central"
    jac = None if isinstance(jac, str) or jac is False else jac
    _require_callable(
        fun=fun, jac=None if jac is True else jac, hess=hess, hessp=hessp, callback=callback
    )
    objective = Objective(
        fun,
        variables,
        args if isinstance(args, tuple) else (args,),
        jac=jac,
        hess=hess,
        hessp=hessp,
        maxfev=_limit("maxfev", common.get("maxfev", math.inf), 1),
        max_time=number("max_time", common.get("max_time", math.inf), ends="[]"),
    )
    run = _new_run(objective, common, scheme, tol, callback)
    return execute(run, partial(solve, **own) if run.n else _all_fixed)


def _all_fixed(run: Run) -> Outcome:
    return Outcome(run.x0, run.first_value(), "All variables are fixed.")


@cache
def own_options(method: str) -> dict[str, Any]:
    """Return a method's own options with their defaults."""
    parameters = inspect.signature(TABLE[method]).parameters.values()
    return {p.name: p.default for p in parameters if p.kind is p.KEYWORD_ONLY}


def _split_options(options: dict[str, Any], method: str) -> tuple[dict[str, Any], dict[str, Any]]:
    """Return the common options that are set, and the method's own."""
    nested = options.pop("options", None) or {}
    if not isinstance(nested, Mapping):
        raise TypeError(f"options must be a dict, not {nested!r}.")
    for key in nested.keys() & options.keys():
        raise TypeError(f"The option {key!r} is given twice, once inside options.")
    options |= nested
    if options.pop("constraints", None):
        raise ValueError("dftr does not take constraints, only bounds.")
    known = [*COMMON_OPTIONS, *own_options(method)]
    for key in options:
        if key not in known:
            raise TypeError(f"Method {method!r} has no option {key!r}. {suggestion(key, known)}")
    common = {key: options.pop(key, None) for key in COMMON_OPTIONS}
    return {key: value for key, value in common.items() if value is not None}, options


def _require_callable(**functions: Any) -> None:
    for name, function in functions.items():
        if not callable(function) and (function is not None or name == "fun"):
            raise TypeError(f"{name} must be callable, not {function!r:.80}.")


def _limit(name: str, value: Any, least: int) -> float:
    return math.inf if value == math.inf else count(name, value, least)


def _new_run(
    objective: Objective, common: dict[str, Any], scheme: str, tol: Any, callback: Any
) -> Run:
    def optional(name: str, value: Any, ends: str = "[)") -> float | None:
        return None if value is None else number(name, value, ends=ends)

    # A user who sets a budget of evaluations means it to be the only one.
    iterations = math.inf if "maxfev" in common else 20_000 + 200 * objective.variables.size
    try:
        rng = np.random.default_rng(common.get("seed", 0))
    except (TypeError, ValueError):
        raise TypeError("seed must be a non-negative integer or a NumPy Generator.") from None
    return Run(
        objective,
        gtol=optional("gtol", common.get("gtol", optional("tol", tol))),
        maxiter=_limit("maxiter", common.get("maxiter", iterations), 0),
        scheme=scheme,
        diff_step=optional("diff_step", common.get("diff_step"), "()"),
        noise=optional("noise", common.get("noise")),
        sparsity=_pattern(common.get("sparsity"), objective.variables),
        rng=rng,
        notify=None if callback is None else _notifier(callback, objective),
    )


def _pattern(sparsity: Any, variables: Variables) -> Any:
    """Return the Hessian's pattern as a symmetric boolean sparse array."""
    if sparsity is None:
        return None
    n = variables.size
    if np.shape(sparsity) != (n, n):
        raise ValueError(f"sparsity must have shape ({n}, {n}), not {np.shape(sparsity)}.")
    pattern = csr_array(sparsity) != 0
    return (pattern + pattern.T)[variables.free][:, variables.free]


def _notifier(callback: Callable[..., Any], objective: Objective) -> Callable[..., None]:
    try:
        wants_result = set(inspect.signature(callback).parameters) == {"intermediate_result"}
    except ValueError:  # a built-in, such as list.append
        wants_result = False

    def notify(z: Vector, f: float, nit: int) -> None:
        x = objective.variables.to_user(z)
        try:
            if wants_result:
                progress = OptimizeResult(x=x, fun=f, nit=nit, nfev=objective.nfev)
                objective.as_user(callback, intermediate_result=progress)
            else:
                objective.as_user(callback, x)
        except StopIteration:
            raise Stop(Status.CALLBACK, "The callback raised StopIteration.") from None

    return notify
