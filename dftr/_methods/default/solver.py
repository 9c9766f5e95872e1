"""The main phase, as parts for the trust-region loop. Here, only this file replaces the state."""

import math
from dataclasses import replace

import numpy as np

from dftr._core.result import Outcome, Status
from dftr._core.run import stalled
from dftr._linalg import norm
from dftr._methods.default import gradient, noise, probes, termination
from dftr._methods.default.constants import LARGEST_DENSE, NOISE_MARGIN, SIGNIFICANT, TINY
from dftr._methods.default.extrapolation import extend, follow_tail
from dftr._methods.default.hessian_estimate import Measurement, remeasure
from dftr._methods.default.progress import Progress
from dftr._methods.default.secant import moved, with_steep_rise
from dftr._methods.default.smoothness import is_kinked
from dftr._methods.default.state import Iterate, Plan, State, evaluate_step
from dftr._methods.default.termination import MOST_FAILED_CHECKS, Decision, Verdict
from dftr._methods.point import Point
from dftr._methods.trust_region.loop import Trial
from dftr._types import EPS
from dftr.models.quadratic import Quadratic
from dftr.searches.conditions import parabola_fraction

GOOD = 0.5  # The ratio above which the radius grows. Tuned.
EXPANSION = 2.0  # The radius after a good step, in step lengths. Usual.
CONTRACTION = 0.15, 0.5  # The limits of the radius after a rejected step, likewise. Tuned.
# One more value along a step must predict this share of the step's decrease, over the number of
# values in an iteration. With `jac` or workers at small n, a value costs as much as one. Tuned.
EXTENSION_SHARE, EXTENSION_SHARE_WITH_JAC = 0.15, 0.6
TAIL = 0.01  # A step of this share of x that gains next to nothing may follow a decay. Tuned.
PATIENCE = 2  # The accepted steps in a row that may gain nothing beyond the noise. Tuned.
NOT_SMOOTH = 4.0  # So many recent rejections suggest that f is not smooth. Tuned.
FADING = 0.6  # The factor on that count at each accepted step. Tuned.
SURPRISE = 10.0  # A late step that gains so many times more than the last is repeated. Tuned.
LATE = 0.01  # A step is late if the last gained less than this share of the whole decrease. Tuned.


class QuasiNewton:
    """Takes BFGS steps, and has the iterate checked when they become negligible or keep failing.

    If `bundle_follows`, it ends as stalled as soon as f seems not to be smooth. `in_batches`
    says that workers take a whole gradient in the time of one value.
    """

    planned: Plan

    def __init__(self, state: State, bundle_follows: bool, in_batches: bool) -> None:
        self.state, self.progress = state, Progress(state.point.f)
        self.bundle_follows, self.in_batches = bundle_follows, in_batches

    @property
    def point(self) -> Point:
        """The iterate."""
        return self.state.iterate.point

    @property
    def quadratic(self) -> Quadratic:
        """The model at the iterate."""
        return self.state.quadratic

    def converged(self, radius: float) -> Outcome | None:
        """Plan the next step. If it is not worth taking, check the iterate."""
        if self.bundle_follows and self._not_smooth():
            return Outcome(self.point.x, self.point.f, "", status=Status.STALLED)
        self.planned = self.state.plan(radius)
        while self._needs_check():
            measurement, verdict = self._check()
            if verdict.decision is Decision.CONVERGED:
                return self._success(measurement, verdict)
            if verdict.decision is Decision.STALLED:
                return self._stall(verdict.reason)
            if verdict.lower and self._move(moved(self.state, verdict.lower)):
                self.planned = self.state.plan(math.sqrt(self.state.run.n))
            if self.planned.predicted > 0:
                break
        return None

    def propose(self, point: Point, quadratic: Quadratic, radius: float) -> Trial:
        """Evaluate the planned step, and go further along it if it is good."""
        state, (p, length, predicted) = self.state, self.planned
        trial, margin = evaluate_step(point, p), NOISE_MARGIN * state.sigma
        # The margin keeps noise from rejecting a step that is too small to be judged.
        ratio = (point.f - trial.f + margin) / (predicted + margin)
        if not ratio > 0:
            return Trial(trial, length, ratio)
        cheap_gradient = gradient.is_given(state.run) or self.in_batches
        dense = p.size <= LARGEST_DENSE
        share = EXTENSION_SHARE / (1 if cheap_gradient else p.size + 1)
        share = EXTENSION_SHARE_WITH_JAC if cheap_gradient and dense else share
        slope = float(state.iterate.g.dot(p))

        def at(t: float) -> Point:
            return evaluate_step(point, t * p)

        if (
            predicted < state.gtol * state.decrease
            and dense
            and (abs(p) > TAIL * state.sizes).any()
        ):
            alpha, trial = follow_tail(at, point.f, trial)
            if alpha > 1:
                return Trial(trial, alpha * length, ratio)
        alpha, trial = extend(at, point.f, slope, trial, share, state.sigma)
        return Trial(trial, alpha * length, ratio)

    def observe(self, trial: Trial, accept: bool) -> bool:
        """Move to an accepted trial, and count a rejected one."""
        if accept and self._plausible(trial.point) and self._step_to(trial.point):
            return True
        self.state = with_steep_rise(self.state, trial.point, self.planned)
        rejections = self.progress.rejections + 1
        self.progress = self.progress._replace(rejected=trial.point, rejections=rejections)
        return not accept

    def next_radius(self, radius: float, trial: Trial) -> float:
        """Set the radius from the step's length: by interpolation if it failed."""
        if self.progress.rejected:
            slope = float(self.state.iterate.g.dot(self.planned.p))
            share = parabola_fraction(slope, trial.point.f - self.point.f, *CONTRACTION)
            return max(share * min(trial.length, self.planned.length), TINY)
        if trial.ratio > GOOD or trial.length > self.planned.length:
            return max(radius, EXPANSION * trial.length)
        return max(trial.length, radius / 2)

    def _not_smooth(self) -> bool:
        """Whether steps keep failing, and the last one met an undefined value or a kink."""
        if self.progress.rejections < NOT_SMOOTH or not (rejected := self.progress.rejected):
            return False
        noisy = self.state.noise.exceeds_rounding
        return rejected.f == math.inf or (not noisy and is_kinked(self.point, rejected))

    def _step_to(self, point: Point) -> bool:
        """Move to the end of a step. If a check is due there, leave the gradient to the check."""
        state, decrease = self.state, max(self.point.f - point.f, self.planned.predicted)
        if gradient.is_given(state.run) or not termination.nearly_done(
            state, point.x - self.point.x, decrease, bool(self.progress.checked)
        ):
            return self._move(moved(state, point))
        self.progress = self.progress._replace(check_due=True)
        return self._move(replace(state, iterate=Iterate(point, state.iterate.g)))

    def _move(self, state: State | None) -> bool:
        """Go to the state at a new iterate, if there is one."""
        if state is None:
            return False
        f, progress = state.point.f, self.progress
        gained = f < progress.record - NOISE_MARGIN * state.sigma
        self.progress = progress._replace(
            record=f if gained else progress.record,
            idle_steps=0 if gained else progress.idle_steps + 1,
            last_decrease=max(self.point.f - f, state.sigma),
            rejected=None,
            rejections=FADING * progress.rejections,
        )
        self.state = state
        return True

    def _plausible(self, point: Point) -> bool:
        """Whether a decrease is in line with the last one, or else can be repeated."""
        last, decrease = self.progress.last_decrease, self.point.f - point.f
        surprising = last < LATE * self.state.decrease and SURPRISE * last < decrease
        return not surprising or point.x.size > LARGEST_DENSE or self._repeat(point)

    def _repeat(self, point: Point) -> bool:
        if not (real := probes.is_repeatable(self.state, point)):
            point.run.objective.forget_lower_values(self.point.x, self.point.f)
        return real

    def _needs_check(self) -> bool:
        state, plan, progress = self.state, self.planned, self.progress
        if progress.check_due or progress.idle_steps >= PATIENCE or not plan.predicted > 0:
            return True
        if progress.rejections >= NOT_SMOOTH and self.bundle_follows:  # so g itself is in doubt
            return True
        if progress.rejected:  # then the predicted decrease is known to be too large
            short = state.gtol * max(norm(self.point.x), math.sqrt(plan.p.size))  # quick at large n
            return norm(plan.p) <= short and bool((abs(plan.p) <= state.gtol * state.lengths).all())
        return termination.stationary(state, plan)

    def _check(self) -> tuple[Measurement, Verdict]:
        """Measure the noise if it is in doubt, then g and B, and apply the termination test."""
        progress, failed, point = self.progress, self._failed_checks(), self.point
        if self._noise_in_doubt(failed):
            self._measure_noise()
        repeats = termination.repeats(self.state)
        measurement = remeasure(self.state, failed, repeats, progress.measurement)
        self.state, verdict = measurement.state, termination.judge(measurement, failed)
        self.progress = Progress(self.point.f, progress.last_decrease, failed, point, measurement)
        self.planned = verdict.plan
        return measurement, verdict

    def _noise_in_doubt(self, failed_checks: int) -> bool:
        progress, model = self.progress, self.state.noise
        if model.rounded and failed_checks < MOST_FAILED_CHECKS:  # the last digit gives σ
            return False
        unclear = progress.measurement and progress.measurement.root is None
        troubled = failed_checks or unclear or progress.rejected or progress.idle_steps
        return bool(troubled or model.exceeds_rounding or not self.state.decrease)

    def _failed_checks(self) -> int:
        """Count the checks in a row since which f has not clearly fallen."""
        state, checked = self.state, self.progress.checked
        if checked is None:
            return 0
        s, decrease = self.point.x - checked.x, checked.f - self.point.f
        idle = decrease <= SIGNIFICANT / 2 * state.sigma
        if idle or termination.negligible(state, s, decrease, state.gtol):
            return min(self.progress.failed_checks + 1, MOST_FAILED_CHECKS)
        return 0

    def _measure_noise(self) -> None:
        state, point, g = self.state, self.point, self.state.iterate.g
        longest = gradient.longest_intervals(point.x, state.start.scale)
        # At a kink at the origin, f's terms can be far larger than f and x.
        rounding = noise.rounding_error(point, g) + EPS * norm(g * state.sizes)
        model, typical = noise.measured(state.noise, point, state.lengths, longest, rounding)
        self.state = replace(state, noise=model, iterate=state.iterate._replace(point=typical))

    def _stall(self, reason: str) -> Outcome:
        objective = self.state.run.objective
        if objective.best_f < self.point.f - SIGNIFICANT * self.state.sigma:
            self._repeat(Point(self.state.run, *objective.best()))
        message = stalled(reason + ("; check that jac is right" if objective.jac else "")).message
        return Outcome(*objective.best(), message, status=Status.STALLED)

    def _success(self, measurement: Measurement, verdict: Verdict) -> Outcome:
        state, point, run, root = self.state, self.point, self.state.run, measurement.root
        noisy, given, inverse = state.noise.exceeds_rounding, gradient.is_given(run), None
        if root is not None and (verdict.quadratic or noisy):
            inverse = np.where(state.pinned | state.pinned[:, None], np.nan, root.T @ root)
        outcome = Outcome(
            point.x, point.f, verdict.reason, state.iterate.g, inverse_hessian=inverse
        )
        # A step below the noise cannot be judged, and a stated gtol holds at the iterate.
        hidden = noisy and verdict.plan.predicted < SIGNIFICANT * state.sigma
        if hidden or run.gtol is not None or run.objective.nfev + given >= run.objective.maxfev:
            return outcome
        # One more value, at the end of the Newton step, doubles the correct digits.
        if not (end := evaluate_step(point, verdict.plan.p)).f <= point.f:
            return outcome
        scale = state.hessian.scale
        change = state.quadratic.B @ (verdict.plan.p / scale) / scale
        g = end.gradient if given else state.iterate.g + change
        return outcome._replace(x=end.x, f=end.f, gradient=g)
