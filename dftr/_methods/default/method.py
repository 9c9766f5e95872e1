"""The default method: its phases, and the order in which they run."""

import math
from dataclasses import replace

from dftr._checks import flag
from dftr._core.result import Outcome, Status
from dftr._core.run import Run
from dftr._methods.default import gradient, interpolation_phase, start
from dftr._methods.default.bundle import Bundle
from dftr._methods.default.cancellation import surest
from dftr._methods.default.constants import LARGEST_DENSE, SIGNIFICANT
from dftr._methods.default.solver import QuasiNewton
from dftr._methods.point import Point
from dftr._methods.trust_region.loop import trust_region

WORTH_A_TURN = 1e-9  # The phases take turns while a turn gains this share of the decrease. Tuned.


def default_method(run: Run, *, interpolate: bool = True) -> Outcome:
    """Minimize by interpolation, then by differences and BFGS, and by a bundle where those fail."""
    interpolate, first, kinked = flag("interpolate", interpolate), Point.first(run), False
    if gradient.is_given(run):
        state = start.from_gradient(first)
    elif interpolate and run.n <= interpolation_phase.LARGEST_INTERPOLATED:
        state, kinked = interpolation_phase.interpolate(first)
    else:
        state = start.from_stencil(first, first.f)

    bundle_follows = run.n <= LARGEST_DENSE
    while True:
        f = state.point.f
        if not kinked:
            main = QuasiNewton(state, bundle_follows, in_batches=not interpolate)
            radius = math.sqrt(run.n)
            outcome = trust_region(run, main, main.propose, main.next_radius, radius, eta=0.0)
            if outcome.status is Status.CONVERGED or not bundle_follows:
                return surest(outcome, main.state)
            # That phase may have stopped on a kink, where its differences mix the two sides.
            state = main.state
            state = replace(state, iterate=gradient.cut(state, state.point) or state.iterate)
        bundle = Bundle(state)
        if minimum := bundle.solve():
            return minimum
        state = bundle.smooth_state()
        least = SIGNIFICANT * state.sigma + WORTH_A_TURN * state.decrease
        bundle_follows, kinked = kinked or f - state.point.f > least, False
