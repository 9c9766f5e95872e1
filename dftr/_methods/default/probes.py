"""Samples that could refute a minimum which the model claims."""

import math

import numpy as np

from dftr._methods.default import gradient
from dftr._methods.default.constants import (
    LARGEST_DENSE,
    NOISE_MARGIN,
    SIGNIFICANT,
    SLOPE_TOLERANCE,
    VISIBLE,
)
from dftr._methods.default.noise import inward
from dftr._methods.default.state import State, evaluate_step
from dftr._methods.default.stencil import Stencil
from dftr._methods.point import Point
from dftr._types import Matrix, Vector

CLEAR = 30.0  # A probe goes far enough for f to change by so many σ. Tuned.
PASSES = 10  # The most times that it is lengthened. Tuned.
NEAREST = 1e-5  # A probe goes at least this share of each variable's length. Tuned.
FURTHER = 10.0  # And then so many times further, for as long as that lowers f. Tuned.
MODEL_ERROR = 0.1  # The relative error within which a value confirms the quadratic model. Tuned.
KINK_FACTOR = 8.0  # Over so many times the interval, a kink shows that much less curvature. Tuned.
KINK_LENGTH = 0.1  # The least share of each size that serves as its length there. Tuned.
KINK_RANGE = 1e-3  # Beyond this share of the lengths, a smooth f can flatten like that too. Tuned.
STIFF = 1e-3  # A variable whose length is below this share of its size is polled alone. Tuned.
MOST_POLLED = 30  # With a gradient at large n, polling all would cost more than the run. Tuned.
POLL_REACH = 1e3  # A polled variable may go so many times further than an interval. Tuned.
LADDER = 3.0  # Under noise, the factor between one distance of sampling and the next. Tuned.
RUNGS = 12  # The most such distances. Tuned.
REPEATS = 0.003, 0.007  # How far short of a low point it is repeated, as shares of the way. Tuned.
REPEAT_SHARE = 0.02  # A decrease is real if those values lie on a line to this share of it. Tuned.


def confirms_model(state: State, root: Matrix) -> bool:
    """Whether one value in a random direction is what the measured quadratic predicts.

    It lies at another distance than the measurements did, so noise, a kink or a jump would show.
    """
    if not root.size:
        return False
    point, p = state.point, state.run.rng.standard_normal(len(root)) @ root
    p *= NEAREST / np.abs(p / state.lengths).max()
    curvature = state.quadratic(p / state.hessian.scale) - state.iterate.g @ p
    probe = evaluate_step(point, p * max(1.0, np.sqrt(CLEAR**2 * state.sigma / curvature)))
    p = probe.x - point.x
    predicted = state.quadratic(p / state.hessian.scale)
    error = abs(probe.f - point.f - predicted)
    return bool(error < MODEL_ERROR * (predicted - state.iterate.g @ p))


def look_around(state: State, lowest: Vector | None) -> None:
    """Sample f a little way off: downhill, and along the direction of least curvature.

    The samples lie far enough for f to change. So one is lower if x is a saddle, an inflection, or
    on a level step of a rounded function.
    """
    downhill = -state.iterate.g / state.hessian.diagonal * ~state.pinned
    point, objective, f = state.point, state.run.objective, state.run.objective.best_f
    _parabolas(state, [downhill] if lowest is None else [downhill, lowest], state.lengths, NEAREST)
    # A gain that is negligible this close may be the start of a long way down.
    for _ in range(RUNGS):
        if not objective.best_f < min(f, point.f - SIGNIFICANT * state.sigma):
            break
        f = objective.best_f
        evaluate_step(point, FURTHER * (objective.best_x - point.x))
    if lowest is not None and lowest.size <= LARGEST_DENSE and not state.noise.exceeds_rounding:
        # A rate that has run off leaves f level, and the way back may lie far from x.
        i = np.argmax(np.abs(lowest / state.sizes))
        back = -point.x * (np.arange(lowest.size) == i)
        for k in range(1, RUNGS + 1):
            if evaluate_step(point, (1 - LADDER**-k) * back).f > point.f + CLEAR * state.sigma:
                break


def has_kink(state: State) -> bool:
    """Whether the curvature along a random line falls in step with the interval, as at a kink."""
    # A kink makes B huge and so the lengths tiny, and a probe must reach across it.
    lengths = np.maximum(state.lengths, KINK_LENGTH * state.sizes)
    line = [inward(state.point, lengths) * ~state.pinned]
    h, inner = _parabolas(state, line, lengths, NEAREST)
    # A slope that jumps by less would pass the test on a kink anyway.
    least = SLOPE_TOLERANCE * min(state.decrease, abs(state.point.f)) * h
    if not (h < KINK_RANGE and inner * h * h > max(least, CLEAR * state.sigma)):
        return False
    return _parabolas(state, line, lengths, KINK_FACTOR * h)[1] < 2 * inner / KINK_FACTOR


def poll_axes(state: State) -> None:
    """Move each doubtful variable alone, until f changes. This does not rely on B being right."""
    point, sizes, least = state.point, state.sizes, CLEAR * state.sigma
    reach = np.sqrt(least / state.hessian.diagonal)
    # B may overrate a variable after a steep start, and noise may hide one.
    stiff = state.lengths < STIFF * sizes
    most = MOST_POLLED if (given := gradient.is_given(state.run)) else None
    hidden = state.noise.exceeds_rounding and not given
    if (doubtful := np.flatnonzero(stiff | hidden)[:most]).size:
        longest = POLL_REACH * gradient.longest_intervals(point.x, state.start.scale)
        h = np.where(stiff, STIFF * sizes, np.minimum(2 * reach, sizes))
        Stencil(point).parabolas(h, longest, least, math.inf, PASSES, only=doubtful)


def ladder(state: State, repeats: int) -> Point | None:
    """Sample a noisy f at ever shorter distances along B's axes, and return a clearly lower point.

    A well that is narrower than the intervals looks like a parabola with its minimum at x. So each
    direction is followed inwards until f changes by no more than the noise.
    """
    point, sigma = state.point, state.sigma / math.sqrt(repeats)
    near_bound = np.minimum(*Stencil(point).room()) < np.sqrt(
        CLEAR * sigma / state.hessian.diagonal
    )
    directions, curvatures = state.hessian.principal_axes(near_bound)
    stencil, pending = Stencil(point, directions, repeats), np.arange(point.x.size)
    longest = stencil.reach(gradient.longest_intervals(point.x, state.start.scale))
    h = np.minimum(np.sqrt(CLEAR * sigma / curvatures), longest)
    for _ in range(RUNGS):
        fit = stencil.parabolas(h, longest, -1.0, math.inf, 1, only=pending)
        i = int(np.argmin(np.nan_to_num(fit.lowest)))
        if fit.lowest[i] < -2 * NOISE_MARGIN * sigma:
            axis = np.eye(1, h.size, i)[0] if directions is None else directions[i]
            return evaluate_step(point, fit.lowest_offset[i] * axis)
        if not (pending := np.flatnonzero(fit.signal > VISIBLE * sigma)).size:
            break
        h /= LADDER
    return None


def is_repeatable(state: State, low: Point) -> bool:
    """Whether values just short of a low point show its decrease to be more than noise there.

    Where f suffers cancellation, its errors can be far larger than σ, the noise at the iterate.
    """
    start, sigma, back = state.point, state.sigma, state.point.x - low.x
    back /= max(np.abs(back / np.maximum(np.abs(low.x), state.least_sizes)).max(), 1.0)
    near, far = (evaluate_step(low, share * back).f - low.f for share in REPEATS)
    off_the_line = abs(near - far * REPEATS[0] / REPEATS[1])
    return off_the_line < max(REPEAT_SHARE * (start.f - low.f), VISIBLE * sigma)


def _parabolas(
    state: State, rows: list[Vector], lengths: Vector, share: float
) -> tuple[float, float]:
    """Sample both ways along each row, from this share of the lengths on until f changes clearly.

    Return the first row's interval and curvature.
    """
    point = state.point
    directions = np.array([d / np.abs(d / lengths).max() for d in rows if d.any()])
    if directions.size:
        directions = directions[np.maximum(*Stencil(point, directions).room()) > 0]
    if not directions.size:
        return math.nan, math.nan
    stencil = Stencil(point, directions)
    longest = stencil.reach(gradient.longest_intervals(point.x, state.start.scale))
    h = np.full(longest.size, share)
    if state.noise.exceeds_rounding:  # B tells how far to go, which saves passes
        scaled = directions / state.hessian.scale
        curvatures = np.array([d @ (state.hessian.matrix() @ d) for d in scaled])
        h = np.fmax(h, np.minimum(2 * np.sqrt(CLEAR * state.sigma / curvatures), longest))
    fit = stencil.parabolas(h, longest, CLEAR * state.sigma, math.inf, PASSES)
    return abs(fit.offset[0]), fit.curvature[0]
