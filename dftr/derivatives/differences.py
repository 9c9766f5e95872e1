"""Derivatives from function values, and Hessians from gradients."""

from collections.abc import Callable, Iterable, Iterator
from itertools import chain, combinations
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from dftr._checks import finite_vector, number, one_of
from dftr._core.objective import Objective, as_complex, as_scalar
from dftr._linalg import norm
from dftr._types import EPS, Function, Matrix, Vector

# The power of the relative error in f at which truncation and rounding errors balance.
STEP_POWERS = {"forward": 1 / 2, "central": 1 / 3, "complex": 1.0, "second": 1 / 4}
SCHEMES = ("forward", "central", "complex")


def derivative(fun: Callable[[Any], Any], t: float, h: float, scheme: str = "central") -> float:
    """Estimate f'(t) for a function of one variable, with exactly the step given.

    Parameters
    ----------
    fun : callable
        The function. The complex step needs one that is analytic and takes complex numbers.
    t, h : float
        The point and the step.
    scheme : {"forward", "central", "complex"}
        The formula.

    Returns
    -------
    float
        The estimate.
    """
    if not 0 < abs(h) < np.inf:
        raise ValueError(f"h must be finite and not zero, but it is {h}.")
    if one_of("scheme", scheme, SCHEMES) == "forward":
        return (fun(t + h) - fun(t)) / h
    if scheme == "central":
        return (fun(t + h) - fun(t - h)) / (2 * h)
    return as_complex(fun(t + 1j * h)).imag / h


def gradient(
    fun: Function,
    x: ArrayLike,
    scheme: str = "central",
    step: ArrayLike | None = None,
    f0: float | None = None,
) -> Vector:
    """Estimate a gradient. Where one side of x has no finite value, the other is used.

    Parameters
    ----------
    fun : callable
        The function.
    x : array_like
        The point.
    scheme : {"forward", "central", "complex"}
        The formula. Central differences take 2n evaluations and the others n.
    step : float or array_like, optional
        The absolute step. The default suits the scheme and is scaled by max(1, abs(x)).
    f0 : float, optional
        f(x), if it is known.

    Returns
    -------
    ndarray
        The estimate. An entry is NaN if neither side has a finite value.
    """
    x = finite_vector("x", x)
    h = steps(x, one_of("scheme", scheme, SCHEMES), step)
    if scheme == "complex":
        points = along_axes(x + 0j, 1j * h)
        if isinstance(fun, Objective):
            return fun.complex_batch(points).imag / h
        return np.array([as_complex(fun(z)).imag for z in points]) / h
    if scheme == "central":
        ahead, behind = both_sides(fun, x, h)
        g = (ahead - behind) / (2 * h)
    else:
        f0 = _value_at(fun, x, f0)
        ahead = evaluate(fun, along_axes(x, h))
        g, behind = (ahead - f0) / h, np.full(x.size, np.nan)
        undefined = np.flatnonzero(np.isnan(ahead))
        behind[undefined] = evaluate(fun, along_axes(x, -h, undefined))
    if np.isnan(g).any():
        f0 = _value_at(fun, x, f0)
        g = np.where(np.isnan(g), np.where(np.isnan(ahead), f0 - behind, ahead - f0) / h, g)
    return g


def second_differences(
    fun: Function, x: ArrayLike, step: ArrayLike | None = None, f0: float | None = None
) -> Vector:
    """Estimate a Hessian's diagonal from f(x) and 2n more values.

    The arguments are as in `gradient`.
    """
    x = finite_vector("x", x)
    h = steps(x, "second", step)
    ahead, behind = both_sides(fun, x, h)
    return (ahead - 2 * _value_at(fun, x, f0) + behind) / h**2


def hessian(
    fun: Function, x: ArrayLike, step: ArrayLike | None = None, f0: float | None = None
) -> Matrix:
    """Estimate a Hessian from f(x) and n(n + 1) more values, with an error of order step².

    The arguments are as in `gradient`.
    """
    x = finite_vector("x", x)
    h, f0 = steps(x, "second", step), _value_at(fun, x, f0)
    diagonal = second_differences(fun, x, h, f0)
    moves = np.diag(h)
    corners = (
        x + sign * (moves[i] + moves[j])
        for i, j in combinations(range(x.size), 2)
        for sign in (1, -1)
    )
    # A second difference along hᵢeᵢ + hⱼeⱼ holds hᵢ²Hᵢᵢ + 2hᵢhⱼHᵢⱼ + hⱼ²Hⱼⱼ.
    mixed = evaluate(fun, corners).reshape(-1, 2).sum(axis=1) - 2 * f0
    i, j = np.triu_indices(x.size, 1)
    pure, matrix = diagonal * h**2, np.diag(diagonal)
    matrix[i, j] = matrix[j, i] = (mixed - pure[i] - pure[j]) / (2 * h[i] * h[j])
    return matrix


def hessian_from_gradient(
    jac: Callable[[Vector], Vector],
    x: ArrayLike,
    step: ArrayLike | None = None,
    g0: Vector | None = None,
) -> Matrix:
    """Estimate a Hessian from forward differences of n gradients, and symmetrize it.

    Parameters
    ----------
    jac : callable
        The gradient.
    x, step : array_like
        As in `gradient`.
    g0 : ndarray, optional
        The gradient at x, if it is known.

    Returns
    -------
    ndarray
        The symmetric n-by-n estimate.
    """
    x = finite_vector("x", x)
    h = steps(x, "forward", step)
    g0 = _gradient_at(jac, x, g0)
    rows = np.array([jac(point) - g0 for point in along_axes(x, h)]) / h[:, None]
    return (rows + rows.T) / 2


def hessian_product(
    jac: Callable[[Vector], Vector],
    x: ArrayLike,
    v: ArrayLike,
    step: float | None = None,
    g0: Vector | None = None,
) -> Vector:
    """Estimate the product of the Hessian with v from one more gradient.

    `step` is the distance moved along v. The other arguments are as in `hessian_from_gradient`.
    """
    x, v = finite_vector("x", x), np.asarray(v, dtype=float)
    if v.shape != x.shape:
        raise ValueError(f"v has shape {v.shape}, but x has shape {x.shape}.")
    length = norm(v)
    if length == 0:
        return np.zeros(x.size)
    h = EPS**0.5 * max(1.0, norm(x)) if step is None else number("step", step)
    g0 = _gradient_at(jac, x, g0)
    return (jac(x + h * (v / length)) - g0) * (length / h)


def steps(x: Vector, scheme: str, step: ArrayLike | None = None, error: float = EPS) -> Vector:
    """Return one step per variable, such that x + h is exact; `error` is f's relative error."""
    if step is None:
        step = error ** STEP_POWERS[scheme] * np.maximum(1.0, np.abs(x))
    h = np.asarray(step, dtype=float)
    if h.shape not in ((), (1,), x.shape) or not ((h > 0) & (h < np.inf)).all():
        raise ValueError(f"step must be positive and finite, one number or {x.size}, not {step}.")
    h = np.broadcast_to(h, x.shape)
    return h if scheme == "complex" else np.maximum((x + h) - x, np.spacing(np.abs(x)))


def along_axes(x: Any, h: Any, axes: Iterable[int] | None = None) -> Iterator[Vector]:
    """Yield the points x + hᵢeᵢ one at a time, so that no n-by-n array is held."""
    moved = (x + h).tolist()
    for i in range(x.size) if axes is None else axes:
        point = x.copy()
        point[i] = moved[i]
        yield point


def both_sides(fun: Function, x: Vector, h: Vector) -> Matrix:
    """Return the values at x + hᵢeᵢ and at x − hᵢeᵢ as two rows, from one batch."""
    return evaluate(fun, chain(along_axes(x, h), along_axes(x, -h))).reshape(2, -1)


def evaluate(fun: Function, points: Iterable[Vector]) -> Vector:
    """Return the values at a batch of points, with NaN for each that is not finite."""
    if isinstance(fun, Objective):
        values = fun.batch(points)
    else:
        values = np.array([as_scalar(fun(point)) for point in points])
    values[np.isinf(values)] = np.nan
    return values


def _value_at(fun: Function, x: Vector, known: float | None) -> float:
    return evaluate(fun, [x.copy()])[0] if known is None else known


def _gradient_at(jac: Callable[[Vector], Vector], x: Vector, known: Vector | None) -> Vector:
    g = np.array(jac(x.copy()) if known is None else known, ndmin=1)
    if g.shape != x.shape:
        raise ValueError(f"The gradient has shape {g.shape}, but x has shape {x.shape}.")
    return g
