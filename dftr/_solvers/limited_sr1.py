"""The trust-region model of SR1 with limited memory."""

import numpy as np

from dftr._linalg import norm
from dftr._solvers.taylor import NewtonModel
from dftr._solvers.trust_region import Trial
from dftr.derivatives.point import Point
from dftr.models.limited_memory import Compact, Pairs, limited_sr1


class LimitedSR1Model(NewtonModel):
    """B is what the SR1 updates from the last few trials, accepted or not, make of γI."""

    def __init__(self, point: Point, memory: int) -> None:
        super().__init__(point)
        self.pairs, self.gamma = Pairs(point.x.size, memory), 1.0

    def matrix(self) -> Compact:
        """Return B."""
        return limited_sr1(self.pairs, self.gamma)

    def observe(self, trial: Trial, accept: bool) -> bool:
        """Store the trial's pair, and move if asked."""
        if not trial.point.has_gradient():
            return False
        s, y = trial.point.x - self.point.x, trial.point.gradient - self.point.gradient
        if norm(y) / norm(s) < 1e300:
            self.pairs.add(s, y)
            cosines = self.pairs.gram[::2, 1::2].diagonal()
            if (convex := cosines > 1e-8).any():
                # Just above the largest yᵀy/sᵀy: with less, the updates would invent saddles.
                self.gamma = 1.1 * float(np.max(self.pairs.sizes[convex] / cosines[convex]))
            self._quadratic = None
        return super().observe(trial, accept)
