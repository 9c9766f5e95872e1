"""The default method's part in the trust-region loop."""

import math

import numpy as np

from dftr._core.result import Outcome
from dftr._core.run import Run, stalled
from dftr._linalg import norm
from dftr._solvers.default.estimate import Estimate
from dftr._solvers.default.extension import extend
from dftr._solvers.default.noise import inward
from dftr._solvers.default.review import look_around, pinned, remeasure
from dftr._solvers.trust_region import Trial, trust_region
from dftr.derivatives.point import Point
from dftr.models.quadratic import Quadratic

DEFAULT_GTOL = 1e-6
PATIENCE = 4
R0 = 1.0
SHRINK = 0.15
TOLERANT = 2.0
GROW = 2.0
QUIETGROW = 4.0
DEBUG = False


class DefaultModel(Estimate):
    """Proposes steps from the estimate, and reviews the iterate when they stop paying."""

    def __init__(self, run: Run) -> None:
        super().__init__(run)
        self.gtol = DEFAULT_GTOL if run.gtol is None else run.gtol
        self.rejected, self.quiet, self.futile = False, 0, 0
        self.mark, self.reviewed = self.point.f, None
        self.last_step = np.zeros(run.n)

    def converged(self, radius: float) -> Outcome | None:
        """Plan the next step. If it is not worth taking, review the iterate."""
        self.planned = p, _, predicted = self.step(radius)
        if self.rejected:
            spent = self._negligible(p, predicted * self.gtol)
        else:
            spent = self._negligible(p, predicted) and self._small_gradient()
        if (
            spent
            or self.quiet >= PATIENCE
            or not predicted > 0.01 * self.sigma * (self.run.gtol is None)
        ):
            return self._review()
        return None

    def propose(self, point: Point, quadratic: Quadratic, radius: float) -> Trial:
        """Evaluate the planned step, and extend it if it is good."""
        p, length, predicted = self.planned
        trial, slope, margin = self.at(p), float(self.g @ p), TOLERANT * self.sigma
        ratio = (point.f - trial.f + margin) / (predicted + margin)
        self.last_step, alpha = p, 1.0
        if ratio > 1e-4:
            price = 2 if self.has_jac else p.size + 1
            alpha, trial = extend(
                lambda t: self.at(t * p), point.f, slope, trial, price, self.sigma
            )
            self.next = (
                max(radius, (QUIETGROW if predicted < 3 * margin else GROW) * alpha * length)
                if ratio > 0.5 or alpha > 1
                else max(alpha * length, radius / 2)
                if ratio > 0.1
                else alpha * length
            )
        else:
            bend = trial.f - point.f - slope
            self.next = length * (
                min(max(-slope / (2 * bend), SHRINK), 0.5)
                if 0 < bend < math.inf
                else 0.5
                if not self.rejected
                else 0.25
            )
        if DEBUG:
            print(
                f"nf={self.run.objective.nfev} f={point.f:.6g} ft={trial.f:.6g} pred={predicted:.2g} sig={self.sigma:.2g} len={length:.2g} R={radius:.2g} rho={ratio:.2f} a={alpha:.2g}",
                point.x[:4],
            )
        return Trial(trial, alpha * length, ratio)

    def next_radius(self, radius: float, trial: Trial) -> float:
        return max(min(self.next, trial.length / 2) if self.rejected else self.next, 1e-290)

    def observe(self, trial: Trial, accept: bool) -> bool:
        """Move to an accepted trial."""
        usable = not accept or self.move(trial.point)
        self.rejected = not (accept and usable)
        if not self.rejected:
            if self.point.f < self.mark - 2 * self.sigma:
                self.mark, self.quiet = self.point.f, 0
            else:
                self.quiet += 1
        return usable

    def _negligible(self, p, decrease) -> bool:
        return decrease <= self.gtol**2 * (self.f0 - self.point.f) and bool(
            (np.abs(p) <= self.gtol * self.sizes()).all()
        )

    def _small_gradient(self) -> bool:
        if self.run.gtol is None:
            return True
        g = self.variables.gradient_to_user(np.where(pinned(self), 0.0, self.g))
        return norm(np.nan_to_num(g)) <= self.run.gtol

    def _review(self) -> Outcome | None:
        objective = self.run.objective
        while True:
            point = self.point
            if self.reviewed is not None:
                gain = self.reviewed.f - point.f
                idle = gain <= 3 * self.sigma or self._negligible(point.x - self.reviewed.x, gain)
                self.futile = self.futile + 1 if idle else 0
            self.reviewed = point
            if self.rejected or self.quiet or not self.has_jac:
                span = inward(point, 1e-9 * self.lengths())
                if (
                    self.rejected
                    and (np.abs(self.last_step) <= 1e-4 * self.lengths()).all()
                    and (np.abs(self.last_step) > np.abs(span)).any()
                ):
                    span = self.last_step
                self.noise.measure(point, span, self.longest(), self.rounding())
            self.sigma = self.error()
            lowest, seen = remeasure(self)
            self.rejected, self.quiet, self.mark = False, 0, point.f
            self.planned = p, _, predicted = self.step(
                10 * math.sqrt(self.run.n) * max(1.0, np.abs(point.x / self.curvature.scale).max())
            )
            stationary = self._negligible(p, predicted) and self._small_gradient()
            trifle = self.gtol**4 * (self.f0 - point.f) * (self.futile > 0)
            stationary |= predicted <= trifle and self._small_gradient()
            floor = predicted <= (0.1, 1.0, 10.0, 100.0, 100.0)[min(self.futile, 4)] * self.sigma
            if DEBUG:
                print(
                    f"REVIEW nf={objective.nfev} f={point.f:.6g} pred={predicted:.2g} sig={self.sigma:.2g} futile={self.futile} {stationary=} {floor=} {seen=}",
                    p[:4],
                )
            if stationary or floor:
                smooth = look_around(self, lowest, 10 * max(min(self.gtol, 1e-4), 1e-7))
                best = Point(self.run, objective.best_x, objective.best_f)
                lower = best.f < point.f - 6 * self.sigma - 4 * predicted - trifle
                if lower and self.futile < 4 and self.move(best):
                    if DEBUG:
                        print("lower", best.f)
                    self.planned = _, _, predicted = self.step(math.sqrt(self.run.n))
                    if predicted > 0:
                        return None
                    continue
                if lower or not smooth:
                    raise stalled(
                        "f has a kink or a jump here, so this may or may not be a minimum"
                    )
                if not seen:
                    raise stalled("noise, a jump or undefined values hide every change in f")
                if self.noise.matters and not stationary:
                    return Outcome(
                        point.x,
                        point.f,
                        f"The noise floor was reached: no step promises more than the noise in f, about {self.sigma:.1e}.",
                        self.g,
                    )
                if predicted > 0:
                    self.at(p)
                message = (
                    f"A stationary point was reached: the Newton step is below gtol = {self.gtol:g}, relative to x and to the decrease in f."
                    if stationary
                    else f"The noise floor was reached: no step promises more than the rounding error in f, about {self.sigma:.1e}."
                )
                return Outcome(objective.best_x, objective.best_f, message, self.g)
            if self.futile >= 4:
                raise stalled("steps that should lower f do not; it may not be smooth here")
            return None


def default_method(run: Run) -> Outcome:
    """Minimize by a trust region, adaptive differences and BFGS updates."""
    model = DefaultModel(run)
    return trust_region(run, model, model.propose, model.next_radius, R0 * math.sqrt(run.n), 1e-4)
