"""The phase for kinks and undefined edges: a proximal bundle method with a BFGS metric.

Beside a kink, the gradient at x describes only one side. So the model is the maximum of the
tangent planes, or cuts, at several points (Kelley, 1960).
"""

import math
from dataclasses import replace
from itertools import compress

import numpy as np

from dftr._core.result import Outcome
from dftr._linalg import norm
from dftr._methods.default import goldstein, gradient, hidden_constraints
from dftr._methods.default.bfgs import Dense, updated_root
from dftr._methods.default.bundle_search import search
from dftr._methods.default.cutting_planes import limits, proximal_step, tangents, zero_step
from dftr._methods.default.hidden_constraints import Edge
from dftr._methods.default.noise import of_jumps
from dftr._methods.default.start import typical_sizes
from dftr._methods.default.state import Iterate, State, evaluate_step
from dftr._methods.point import Point
from dftr._types import Vector

LONGEST_STEP = 1.0  # In sizes, so that an overflow far away is not taken for an edge. Tuned.
KEPT_CUTS = 2  # Per variable, besides those that the last step used. Tuned.
NEGLIGIBLE = 0.1  # A predicted decrease of so many gtol times f's slope calls for the test. Tuned.
FARTHEST_ZERO = 100.0  # A step to zero is tried if it is within so many sizes. Tuned.
ZERO_GAIN = 0.1  # It is taken if it gains this share. Tuned.
SMALL_JUMP = 0.01  # A jump below this share of the whole decrease is noise, and no edge. Tuned.
TRAPEZOID_ERROR = 0.05  # Of the change in slope; across a kink it is up to ½. Tuned.
SMOOTH_STEPS = 6  # After so many steps in a row within that error, f is smooth again. Tuned.
IDLE_STEPS = 4  # Per variable, the steps in a row that may gain nothing that matters. Tuned.

ON_KINK = "A minimum was reached on a kink: a weighted mean of the gradients close by is zero."
ON_EDGE = (
    "A minimum was reached on the edge of the region where f is defined: the only way down leads "
    "out of that region."
)


class Bundle:
    """The state, the cuts and the edges, and the metric, whose inverse is root·rootᵀ.

    The state's gradient must be a cut. While this phase runs, it alone replaces the state.
    """

    def __init__(self, state: State) -> None:
        assert isinstance(state.hessian, Dense)
        directions, curvatures = state.hessian.principal_axes(state.pinned)
        # A wall can leave a variable with a tiny scale, which would hide its slope from the test.
        sizes, g = np.maximum(state.start.scale, np.abs(state.point.x)), state.iterate.g
        start = state.start._replace(scale=typical_sizes(sizes, g, np.zeros(g.size)))
        self.state = replace(state, start=start)
        self.cuts, self.edges, self.met_jumps = [state.iterate], list[Edge](), False
        self.root = directions.T / np.sqrt(curvatures)

    def solve(self) -> Outcome | None:
        """Go on to a minimum on a kink or an edge, or until the main phase should take over."""
        run, record, smooth, idle = self.state.run, self.state.point.f, 0, 0
        while smooth < SMOOTH_STEPS and idle < IDLE_STEPS * (run.n + 1) and not self.met_jumps:
            state, (p, predicted, blocked) = self.state, self._plan()
            slope = norm(state.iterate.g * state.sizes)
            if not math.isfinite(slope + norm(p)):
                break
            least = max(NEGLIGIBLE * state.gtol * slope, state.sigma)
            if testing := not predicted > least:
                finding = goldstein.examine(state, self.cuts, self.edges)
                if finding.passed or state.noise.exceeds_rounding:
                    return self._success(finding)
                p, predicted, blocked = finding.p, finding.predicted, True
            run.begin()
            if testing or not self._step_to_zero():
                self._step(p, predicted, testing)
            point = self.state.point
            smooth = smooth + 1 if not blocked and _quadratic_between(state, self.state) else 0
            idle, record = (0, point.f) if point.f < record - least else (idle + 1, record)
            step = norm((point.x - state.point.x) / state.start.scale)
            run.record(point.x, point.f, step=step, ratio=math.nan)  # this phase forms no ratio
        return None

    def smooth_state(self) -> State:
        """Return the state for the main phase, with the metric as its B."""
        state, hessian, iterate = self.state, self.state.hessian, self.state.iterate
        assert isinstance(hessian, Dense)
        if (move := goldstein.to_near_bounds(state)).any():  # this phase's steps end just short
            point = evaluate_step(state.point, 2 * move)
            iterate = iterate._replace(point=point) if point.f <= state.point.f else iterate
        hessian = hessian.along(self.root.T, np.ones(len(self.root)))
        return replace(state, iterate=iterate, hessian=hessian)

    def _plan(self) -> tuple[Vector, float, bool]:
        """Return the step, its predicted decrease and whether an edge bent it. Drop idle cuts."""
        centre = self.state.point
        cuts = tangents(centre, self.cuts)
        p, weights, forces = proximal_step(cuts, limits(centre, self.edges), self.root)
        kept = (weights > 0) | (np.arange(weights.size)[::-1] < KEPT_CUTS * p.size)
        kept |= [cut is self.state.iterate for cut in self.cuts]
        self.cuts = list(compress(self.cuts, kept))
        return p, -np.max(cuts.slopes @ p - cuts.gaps), bool(forces[: len(self.edges)].any())

    def _step_to_zero(self) -> bool:
        """Try the point where the latest cuts all vanish, and return whether x has moved there."""
        state, centre = self.state, self.state.point
        if len(self.cuts) < 2 or centre.f <= 0:
            return False
        units = np.maximum(state.sizes, state.start.scale)
        p = zero_step(centre, self.cuts[-units.size :], units)
        if not (np.abs(p) < FARTHEST_ZERO * state.sizes).all():
            return False
        trial = evaluate_step(centre, p)
        enough = (1 - ZERO_GAIN) * centre.f
        if not (trial.f < enough and (cut := self._add_cut(trial)) and cut.point.f < enough):
            return False
        self._move(cut)
        return True

    def _step(self, p: Vector, predicted: float, testing: bool) -> None:
        """Search along p, learn an edge or a cut, and move if f has fallen."""
        centre, length = self.state.point, np.abs(p / self.state.sizes).max()
        if length > LONGEST_STEP:
            share = LONGEST_STEP / length
            p, predicted, self.root = share * p, share * predicted, self.root * math.sqrt(share)
        t, trial, high, jump = search(self.state, p, predicted, testing)
        if jump > SMALL_JUMP * self.state.decrease:
            centre.run.objective.count_as_undefined(centre.f + jump / 2)
            t, trial, high = 1.0, Point(centre.run, centre.x + p, math.inf), None
        elif jump:
            self.state, self.met_jumps = replace(self.state, noise=of_jumps(jump)), True
        p, predicted = t * p, t * predicted
        # A step that was cut has met a kink, which the cuts will describe, so B only ever falls.
        self.root = self.root * math.sqrt(max(t, 1.0))
        if trial.f == math.inf and not (trial := self._meet_edge(p, predicted)).f < centre.f:
            return
        cut = self._add_cut(trial)
        if high and cut and cut.g @ p < -predicted / 2:  # this cut lies short of the kink
            self._add_cut(high)
        if cut and cut.point.f < centre.f:
            self._move(cut)

    def _meet_edge(self, p: Vector, predicted: float) -> Point:
        """Return the last defined point of a step. Unless it gains much, learn the edge there."""
        state = self.state
        base, crossing = hidden_constraints.approach(state, p, predicted)
        if not crossing.inside.f < state.point.f - predicted / 2:
            self.edges.append(edge := hidden_constraints.supporting_plane(state, crossing, base))
            if not hidden_constraints.rules_out(edge, state, p):
                self.root = self.root / 2
        return crossing.inside

    def _add_cut(self, point: Point) -> Iterate | None:
        if cut := gradient.cut(self.state, point):
            self.cuts.append(cut)
        return cut

    def _move(self, cut: Iterate) -> None:
        old, self.state = self.state.iterate, replace(self.state, iterate=cut)
        self.root = updated_root(self.root, cut.point.x - old.point.x, cut.g - old.g)

    def _success(self, finding: goldstein.Finding) -> Outcome | None:
        """Return the outcome, unless f is noisy, or so smooth that the main phase can do better."""
        state = self.state
        if state.noise.exceeds_rounding or not goldstein.rises_linearly(state, finding):
            return None
        return Outcome(*state.run.objective.best(), ON_EDGE if finding.on_edge else ON_KINK)


def _quadratic_between(a: State, b: State) -> bool:
    """Whether the trapezoid rule gives the change in f between two iterates. A kink spoils it."""
    s, before, after = b.point.x - a.point.x, a.iterate.g, b.iterate.g
    error = b.point.f - a.point.f - (before + after) @ s / 2
    return bool(abs(error) < TRAPEZOID_ERROR * abs((after - before) @ s))
