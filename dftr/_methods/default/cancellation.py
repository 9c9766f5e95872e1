"""The answer of a run that has followed f into a region where its formula loses its digits."""

import numpy as np

from dftr._core.result import Outcome
from dftr._methods.default.constants import SIGNIFICANT
from dftr._methods.default.noise import deviation
from dftr._methods.default.state import State
from dftr._methods.point import Point

QUIET = 1e-3  # An earlier iterate counts if its noise is below this share of σ. Tuned.
MOST_REVISITED = 40  # The most iterates whose noise is sampled. Tuned.


def surest(outcome: Outcome, state: State) -> Outcome:
    """Return an earlier iterate instead, if it is as low to within the noise and has far less.

    Among those, it is the one whose value plus its uncertainty is least.
    """
    run, sigma = state.run, state.sigma
    if state.start.noisy or not state.noise.exceeds_rounding or state.noise.stated:
        return outcome
    limit, found = max(outcome.f, state.point.f) + SIGNIFICANT * sigma, []
    rows = {row["fun"]: row["x"] for row in run.history if row["fun"] < limit and "x" in row}
    for f, x in list(rows.items())[:MOST_REVISITED]:
        point = Point(run, run.objective.variables.to_solver(x), f)
        noise = deviation(point, np.maximum(np.abs(point.x), state.sizes))
        if not noise < QUIET * sigma:  # later values could pass for quiet by a tie
            break
        found.append((f + SIGNIFICANT * noise, point))
    if not found:
        return outcome
    point = min(found, key=lambda entry: entry[0])[1]
    return Outcome(point.x, point.f, outcome.message, status=outcome.status)
