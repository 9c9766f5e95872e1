"""The termination test, on which alone a success at a smooth point may rest.

It takes samples of f, and changes nothing: the solver acts on its verdict.
"""

import math
from enum import Enum, auto
from typing import NamedTuple

import numpy as np

from dftr._linalg import norm
from dftr._methods.default import probes
from dftr._methods.default.constants import LARGEST_DENSE, SIGNIFICANT
from dftr._methods.default.hessian_estimate import Measurement
from dftr._methods.default.state import Plan, State
from dftr._methods.point import Point
from dftr._types import Vector

OF_VALUE = 1e4  # In gtol²|f|, a decrease that leaves f right to eight digits. Tuned.
OF_VALUE_LIMITED = 30.0  # The same with limited memory, which underrates what remains. Tuned.
OF_RANGE = 100.0  # In gtol² times f's range, a value and a decrease that count as zero. Tuned.
SINGULAR = 0.9  # Newton's step predicts all of f at a regular zero, and ⅔ of x⁴. Derived.
VANISHING = 0.25  # Newton's step on xᵏ predicts over half of f; this leaves room. Derived.
# After a step within so many tolerances, the next is usually within one. Tuned.
ANTICIPATION = 10.0
# The predicted decrease, in σ, that counts as none after 0, 1, 2… failed checks. Rounding errors
# are only estimated, so they get more room than measured noise does. Tuned.
NOISE_FLOORS = 0.0, 0.3, 1.0, 1.0, 3.0
ROUNDING_FLOORS = 0.1, 1.0, 10.0, 100.0, 100.0
MOST_FAILED_CHECKS = len(NOISE_FLOORS) - 1
FAR = 10.0  # A Newton step is cut at so many times the size of x. Tuned.
MODEL_SLACK = 4.0  # A sample may undercut f by so many predicted decreases, as for x⁴. Tuned.
HEAVY_NOISE = 0.005  # Values are averaged until σ is this share of f's range. Tuned.
MOST_REPEATS = 16  # The most values in one average. Tuned.
POLE = 1e-8  # Rounding x changes f by over this share of it only beside a pole. Tuned.
CLIFF = 0.01  # Noise above this share of f, where the start had none, is a pole or a jump. Tuned.


class Decision(Enum):
    """What the solver is to do."""

    CONVERGED = auto()
    CONTINUE = auto()
    STALLED = auto()


class Verdict(NamedTuple):
    """A decision, the Newton step, and the reason.

    `lower` is a point that refutes the iterate. `quadratic` says that a value has confirmed the
    measured model.
    """

    decision: Decision
    plan: Plan
    reason: str = ""
    lower: Point | None = None
    quadratic: bool = False


def negligible(state: State, p: Vector, decrease: float, tolerance: float) -> bool:
    """Whether a step and its decrease are too small to matter at a relative tolerance.

    Either x is known to the tolerance, or x is known to its square root and f to many digits.
    """
    whole, squared, f = state.decrease, tolerance**2, abs(state.point.f)
    if not decrease <= OF_VALUE * squared * whole:
        return False
    relative = np.abs(p / state.sizes).max()
    if relative <= tolerance and decrease <= squared * whole:
        return True
    # At a singular zero such as that of x⁴, B vanishes too, and so gives no scale for f.
    scale = (
        whole if VANISHING * f <= decrease < SINGULAR * f else min(whole, p.size * state.variation)
    )
    return relative <= math.sqrt(tolerance) and (
        decrease <= (OF_VALUE if p.size <= LARGEST_DENSE else OF_VALUE_LIMITED) * squared * f
        or max(f, decrease) <= OF_RANGE * squared * scale
    )


def stationary(state: State, plan: Plan) -> bool:
    """Whether the model's own step is negligible, and the gradient passes a stated gtol."""
    return _settled(state, plan.p, plan.predicted, state.gtol) and _gradient_passes(state)


def nearly_done(state: State, s: Vector, decrease: float, checked: bool) -> bool:
    """Whether a step was so small that a check should follow it at once."""
    if state.noise.exceeds_rounding:
        return checked and decrease <= state.sigma
    return _settled(state, s, decrease, ANTICIPATION * state.gtol)


def repeats(state: State) -> int:
    """Return the number of values to average, so that the noise is small beside f's range."""
    if not state.noise.exceeds_rounding or state.noise.rounded:
        return 1
    ratio = state.sigma / (HEAVY_NOISE * max(state.range, state.sigma))
    return min(max(round(ratio**2), 1), MOST_REPEATS)


def judge(measurement: Measurement, failed_checks: int) -> Verdict:
    """Decide from a measured model whether the iterate is a minimum, and try to refute that."""
    state, root = measurement.state, measurement.root
    point, noisy, sigma = state.point, state.noise.exceeds_rounding, state.sigma
    extent = math.sqrt(point.x.size) * max(1.0, np.abs(point.x / state.start.scale).max())
    plan, patient = state.plan(FAR * extent), failed_checks < MOST_FAILED_CHECKS
    noisy_gradient = noisy and not state.run.objective.jac
    floor = (NOISE_FLOORS if noisy_gradient else ROUNDING_FLOORS)[failed_checks] * sigma
    small = stationary(state, plan)
    if not (small or plan.predicted <= floor / math.sqrt(measurement.repeats)):
        if patient and plan.predicted > 0:
            return Verdict(Decision.CONTINUE, plan)
        return Verdict(Decision.STALLED, plan, "steps that should lower f do not")

    quadratic = not noisy and root is not None and probes.confirms_model(state, root)
    if not quadratic:
        probes.look_around(state, measurement.lowest)
    probes.poll_axes(state)
    at_floor = not small or (noisy and sigma > state.gtol**2 * min(state.decrease, state.variation))
    lower = _lower_point(measurement, plan, ladder=noisy_gradient and at_floor)
    if lower and probes.is_repeatable(state, lower):
        if patient:
            return Verdict(Decision.CONTINUE, plan, lower=lower)
        return Verdict(Decision.STALLED, plan, "lower values lie nearby, but no step reaches them")
    if not quadratic and probes.has_kink(state):
        return Verdict(Decision.STALLED, plan, "f has a kink, a jump or a pole here")
    plausible = (CLIFF if noisy else POLE) * max(state.decrease, abs(point.f))
    cliff = 0 < plausible < sigma and not (noisy and state.start.noisy)
    if cliff or not measurement.visible:
        return Verdict(Decision.STALLED, plan, "noise, a jump or undefined values hide f's changes")
    reason = _reason(state, at_floor)
    return Verdict(Decision.CONVERGED, plan, reason, quadratic=quadratic)


def _settled(state: State, p: Vector, decrease: float, tolerance: float) -> bool:
    """Whether a step is negligible, and either leaves f's leading digits or takes f towards 0.

    Just off the floor of a narrow curved valley, Newton's step is short although the minimum is
    far. What gives such a point away is that the step still changes f.
    """
    if not negligible(state, p, decrease, tolerance):  # first, since it mostly reads no vector
        return False
    f = abs(state.point.f)
    zero = f <= tolerance**2 * min(state.decrease, state.variation)
    return zero or not OF_VALUE * tolerance**2 * f < decrease < VANISHING * f


def _lower_point(measurement: Measurement, plan: Plan, ladder: bool) -> Point | None:
    """Return a sample that is lower than the iterate by more than the model and the noise allow."""
    state = measurement.state
    point, best = state.point, Point(state.run, *state.run.objective.best())
    decrease = point.f - best.f
    if decrease > SIGNIFICANT * state.sigma + MODEL_SLACK * plan.predicted:
        return best
    if ladder:
        return probes.ladder(state, measurement.repeats)
    return None


def _gradient_passes(state: State) -> bool:
    if state.run.gtol is None:
        return True
    g = np.where(state.pinned, 0.0, state.iterate.g)
    return norm(np.nan_to_num(state.run.objective.variables.gradient_to_user(g))) <= state.gtol


def _reason(state: State, at_floor: bool) -> str:
    if at_floor:
        error = "noise" if state.noise.exceeds_rounding else "rounding error"
        return (
            f"The noise floor was reached: steps no longer lower f by more than its {error}, "
            f"about {state.sigma:.1e}."
        )
    return (
        "A stationary point was reached: what a Newton step would change is negligible at the "
        f"relative tolerance {state.gtol:g}."
    )
