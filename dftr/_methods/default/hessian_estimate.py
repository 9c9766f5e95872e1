"""Fresh measurements of the gradient and the Hessian, which owe nothing to the secant updates."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from dftr._methods.default import gradient
from dftr._methods.default.bfgs import Dense
from dftr._methods.default.constants import VISIBLE
from dftr._methods.default.lanczos import hessian_product, lanczos
from dftr._methods.default.start import diagonal_hessian
from dftr._methods.default.state import Iterate, State
from dftr._methods.default.stencil import Parabolas
from dftr._types import EPS, Matrix, Vector
from dftr.derivatives.differences import evaluate

LARGEST_FULL = 30  # Up to this n the whole Hessian is measured, for about n/2 gradients. Tuned.
LARGEST_FULL_IN_DOUBT = 100  # The same under noise, at the start, or after a failed check. Tuned.
RATIO_LIMITS = 100.0, 1e6  # The least and the largest second difference aimed at, in σ. Tuned.
# The relative change in the curvatures within which a measured Hessian is used again. Tuned.
AGREEMENT, AGREEMENT_IN_NOISE = 0.02, 0.35
WIDEST = 0.08  # Under noise, the largest second difference, as a share of f's range. Tuned.
PASSES = 12  # The most times that an interval is resized. Tuned.
ROUNDING_OF_EIGENVALUES = 10 * EPS  # As a share of the largest one. Derived.
RESOLVED = 30.0  # An eigenvalue of so many times its error is known to a few per cent. Derived.
GIVEN_ERROR = 1e-5  # Of the largest eigenvalue, the error of a differenced product. Derived.


class Measurement(NamedTuple):
    """The state with a measured g and B, and what else the measurement showed.

    `lowest` is the direction of least curvature. `visible` says that f's changes stood out of the
    noise. If the `whole` Hessian was measured and is clearly positive definite in the variables
    that are not pinned, its inverse there is `rootᵀroot`. Each value was the mean of `repeats`.
    """

    state: State
    lowest: Vector | None
    visible: bool = True
    root: Matrix | None = None
    repeats: int = 1
    whole: bool = False


def remeasure(
    state: State, failed_checks: int, repeats: int, last: Measurement | None
) -> Measurement:
    """Measure g and B at the iterate, taking each value as the mean of `repeats`.

    The Hessian of the `last` measurement serves again if the gradient's samples agree with it.
    """
    n, hessian, noisy = state.run.n, state.hessian, state.noise.exceeds_rounding
    # A start that is already stationary is often a saddle by symmetry.
    doubt = failed_checks or noisy or not state.decrease
    full = n <= (LARGEST_FULL_IN_DOUBT if doubt else LARGEST_FULL)
    if gradient.is_given(state.run):
        return _from_products(state) if full else Measurement(*lanczos(state))

    # The textbook central interval, with the third derivative guessed as f″ over the size of x.
    sigma, (least, most) = state.sigma / math.sqrt(repeats), RATIO_LIMITS
    ratio = max(min(np.cbrt(state.variation / sigma), most), least)
    if noisy:  # over much of f's range, it is not quadratic
        ratio = min(ratio, max(WIDEST * state.range / sigma, 2 * VISIBLE))
    central = gradient.central_stencil(
        state.point, hessian, sigma, ratio, state.start.scale, PASSES, repeats
    )
    if not np.isfinite(fit := central.fit).all():
        return Measurement(state, None, visible=False)
    visible = not noisy or max(fit.signal.max(), state.decrease / 2) > VISIBLE * state.sigma
    g = np.zeros(n) if state.noise.flat and not noisy else central.gradient()
    state = replace(state, iterate=Iterate(state.point, g))
    if central.directions is None or not isinstance(hessian, Dense):
        hessian = diagonal_hessian(g, central.curvatures(sigma), state.start.scale)
    elif full:
        moves = central.directions * fit.offset[:, None]
        if last and _still_holds(last, state, moves, fit):
            return last._replace(
                state=replace(state, hessian=last.state.hessian), visible=visible, repeats=repeats
            )
        error = gradient.HIDDEN_CURVATURE * math.sqrt(n) * sigma
        matrix = _second_differences(state, moves, fit, repeats)
        return _adopted(state, moves, matrix, error)._replace(visible=visible, repeats=repeats)
    else:
        hessian = hessian.along(central.directions, central.curvatures(sigma))
    return Measurement(*lanczos(replace(state, hessian=hessian)), visible, repeats=repeats)


def _still_holds(last: Measurement, state: State, moves: Matrix, fit: Parabolas) -> bool:
    """Whether an earlier Hessian gives the second differences that were found along the moves."""
    if not last.whole or (last.state.pinned != state.pinned).any():
        return False
    free, hessian = ~moves[:, state.pinned].any(axis=1), last.state.hessian
    scaled, found = moves[free] / hessian.scale, (fit.curvature * fit.offset**2)[free]
    known = ((scaled @ hessian.matrix()) * scaled).sum(axis=1)
    share = AGREEMENT_IN_NOISE if state.noise.exceeds_rounding else AGREEMENT
    return bool((np.abs(found - known) <= share * known).all())


def _second_differences(state: State, moves: Matrix, fit: Parabolas, repeats: int) -> Matrix:
    """Return the Hessian in the basis `moves`, from one more sample for each pair of them."""
    x, objective = state.point.x, state.run.objective
    free = np.flatnonzero(~moves[:, state.pinned].any(axis=1))
    i, j = free[np.array(np.nonzero(free[:, None] < free))]
    corners = x + moves[i] + moves[j]
    lower, upper = objective.variables.lower, objective.variables.upper
    inside = ((lower <= corners) & (corners <= upper)).all(axis=1)
    values = evaluate(objective, np.tile(corners[inside], (repeats, 1))).reshape(
        repeats, inside.sum()
    )
    changes = np.full(len(corners), np.nan)
    changes[inside] = values.mean(axis=0) - state.point.f
    matrix = np.diag(fit.curvature * fit.offset**2)
    matrix[i, j] = matrix[j, i] = changes - fit.change[i] - fit.change[j]
    return matrix


def _from_products(state: State) -> Measurement:
    """Measure the Hessian by its product with each of B's principal axes."""
    assert isinstance(state.hessian, Dense)
    directions, curvatures = state.hessian.principal_axes(state.pinned)
    moves, matrix = directions / np.sqrt(curvatures)[:, None], np.eye(state.run.n)
    free = ~moves[:, state.pinned].any(axis=1)
    products = np.reshape([hessian_product(state, move) for move in moves[free]], (-1, state.run.n))
    block = moves[free] @ products.T
    matrix[np.ix_(free, free)] = (block + block.T) / 2
    return _adopted(state, moves, matrix, GIVEN_ERROR * np.nanmax(np.abs(block), initial=0.0))


def _adopted(state: State, moves: Matrix, matrix: Matrix, error: float) -> Measurement:
    """Make B the Hessian `matrix` in the basis `moves`, with its eigenvalues turned positive."""
    assert isinstance(state.hessian, Dense)
    free, curvatures = ~moves[:, state.pinned].any(axis=1), matrix.diagonal().copy()
    block = np.nan_to_num(matrix[np.ix_(free, free)], posinf=0.0, neginf=0.0)
    curvatures[free], vectors = np.linalg.eigh(block)
    moves[free] = vectors.T @ moves[free]
    error = max(error, ROUNDING_OF_EIGENVALUES * np.abs(curvatures[free]).max(initial=0.0))
    hessian = state.hessian.along(moves, np.maximum(np.abs(curvatures), error))
    definite = np.isfinite(matrix).all() and (curvatures[free] > RESOLVED * error).all()
    root = moves[free] / np.sqrt(curvatures[free])[:, None] if definite else None
    lowest = moves[free][0] if free.any() else None
    return Measurement(replace(state, hessian=hessian), lowest, root=root, whole=True)
