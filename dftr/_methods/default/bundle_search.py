"""The search along a step of the bundle phase."""

import math
from typing import NamedTuple

from dftr._linalg import norm
from dftr._methods.default.constants import NOISE_MARGIN
from dftr._methods.default.state import State, evaluate_step
from dftr._methods.default.stencil import is_wall
from dftr._methods.point import Point
from dftr._types import Vector
from dftr.searches.conditions import parabola_fraction

STEEP = 0.7  # A step is doubled while it gains this share of its predicted decrease. Tuned.
BACKTRACK = 0.1, 0.5  # The limits of the factor on a step that ends too high. Usual.
FOR_DESCENT = 4  # So many times, any rise is too high. Tuned.
TOO_HIGH = 3.0  # After that, a rise of up to so many predicted decreases gives a useful cut. Tuned.
LONGEST_SEARCH = 40  # The most values along one step. Tuned.
STRAYS = 0.99, 0.98, 0.97  # An undefined step is tried again at these shares of it. Tuned.
UNCHANGED = 0.9  # A rise that keeps this share of itself over a shorter step is a jump. Tuned.


class Search(NamedTuple):
    """The factor on the step, its point, the nearest point that was too high, and any jump in f."""

    t: float
    point: Point
    high: Point | None = None
    jump: float = 0.0


def search(state: State, p: Vector, predicted: float, testing: bool) -> Search:
    """Double p while f falls fast, or shorten it while f is too high.

    A step of the termination test is there for its cut, and need not lower f.
    """
    centre, high = state.point, None
    t, trial = _past_strays(centre, 1.0, p)
    for k in range(LONGEST_SEARCH):
        rise = trial.f - centre.f
        usual = norm(state.iterate.g * p) if testing else predicted if k >= FOR_DESCENT else 0.0
        if t >= 1 and -rise > STEEP * t * predicted:
            if not (further := evaluate_step(centre, 2 * t * p)).f < trial.f:
                break
            t, trial = 2 * t, further
        elif TOO_HIGH * t * usual + NOISE_MARGIN * state.sigma < rise < math.inf:
            share = parabola_fraction(-t * predicted, rise, *BACKTRACK)
            high, (t, trial) = trial, _past_strays(centre, share * t, p)
            if trial.f - centre.f > UNCHANGED * rise and is_wall(rise, t * predicted):
                return Search(t, trial, high, rise)
        else:
            break
    return Search(t, trial, high)


def _past_strays(centre: Point, t: float, p: Vector) -> tuple[float, Point]:
    """Evaluate x + t·p, or else a little short of it: one undefined value need not be an edge."""
    for share in 1.0, *STRAYS:
        if (point := evaluate_step(centre, share * t * p)).f < math.inf:
            break
    return share * t, point
