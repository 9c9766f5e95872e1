"""What stands in for the Hessian: a BFGS matrix, or its limited-memory form at large n.

Both work in the variables x / scale, in which the trust region is a ball.
"""

import math
from functools import cached_property

import numpy as np
from scipy.linalg.blas import dger

from dftr._linalg import norm
from dftr._types import Matrix, Vector
from dftr.models.limited_memory import Compact, Pairs, limited_bfgs
from dftr.models.quadratic import Quadratic
from dftr.steps.paths import dogleg
from dftr.steps.secular import exact
from dftr.steps.steihaug import steihaug_cg

LARGEST_DENSE = 200
MEMORY = 10
SIZING = 1.0
FADE = 1.0
REPLAY = 0


class Dense:
    """A BFGS matrix that is scaled down while the run is young and f is flattening."""

    def __init__(self, diagonal: Vector, scale: Vector, guessed: bool = False) -> None:
        self.scale, self.guessed, self.updates = scale, guessed, 0
        self.B = np.diag(diagonal * scale * scale)
        self.pairs = []

    def matrix(self) -> Matrix:
        """Return B in the scaled variables."""
        return self.B

    def diagonal(self) -> Vector:
        """Return B's diagonal in the solver's variables."""
        return self.B.diagonal() / self.scale / self.scale

    def update(self, s: Vector, y: Vector, sizing: bool = True) -> None:
        """Learn from a step and the change in the gradient along it."""
        B, s, y = self.B, s / self.scale, y * self.scale
        Bs = B @ s
        modelled, curvature = float(s @ Bs), float(s @ y)
        if not (0 < modelled < math.inf and math.isfinite(curvature)):
            return
        size = 1.0
        if curvature <= 0:  # Powell's damping keeps B positive definite
            share = 0.8 * modelled / (modelled - curvature)
            y, curvature = share * y + (1 - share) * Bs, 0.2 * modelled
        elif self.guessed:
            size = curvature / modelled
        elif sizing and curvature < modelled:
            size = (curvature / modelled) ** (SIZING / (1 + (FADE * self.updates / s.size) ** 2))
        lost, gained = Bs * math.sqrt(size / modelled), y / math.sqrt(curvature)
        B = dger(1.0, gained, gained, a=dger(-1.0, lost, lost, a=size * B), overwrite_a=True)
        if REPLAY:
            self.pairs = (self.pairs + [(s, gained)])[-REPLAY:]
            for s, gained in self.pairs:
                Bs = B @ s
                B = B - np.outer(Bs, Bs / (s @ Bs)) + np.outer(gained, gained)
        diagonal = B.diagonal()
        if diagonal.min() > 0 and norm(diagonal) < math.inf:
            self.B, self.guessed, self.updates = B, False, self.updates + 1

    def replace(self, directions: Matrix, curvatures: Vector) -> None:
        """Become the matrix that has these conjugate directions and curvatures along them."""
        scaled = directions / self.scale
        lengths = np.linalg.norm(scaled, axis=1)
        root = np.linalg.pinv(scaled / lengths[:, None]) * (np.sqrt(curvatures) / lengths)
        self.B, self.guessed = root @ root.T, False
        self.pairs = []


class Limited:
    """The BFGS updates of the last few steps, applied to a multiple of the first diagonal."""

    def __init__(self, diagonal: Vector, scale: Vector, guessed: bool = False) -> None:
        # In these variables the first diagonal is γI, which the compact form needs.
        self.gamma = float(np.median(diagonal * scale * scale))
        self.scale = np.sqrt(self.gamma / diagonal)
        self.pairs = Pairs(scale.size, MEMORY)

    def matrix(self) -> Compact:
        """Return B in the scaled variables."""
        return limited_bfgs(self.pairs, self.gamma)

    def diagonal(self) -> Vector:
        """Return an estimate of B's diagonal in the solver's variables."""
        return self.gamma / self.scale / self.scale

    def update(self, s: Vector, y: Vector, sizing: bool = True) -> None:
        """Learn from a step and the change in the gradient along it."""
        s, y = s / self.scale, y * self.scale
        curvature, change = float(s @ y), norm(y)
        if 1e-10 * norm(s) * change < curvature < math.inf:
            self.pairs.add(s, y)
            if sizing:
                self.gamma = change / curvature * change


class CompactQuadratic(Quadratic):
    """A model whose matrix can solve its own systems."""

    @cached_property
    def newton(self) -> Vector | None:
        """The minimizer −B⁻¹g, or None if rounding has spoilt it."""
        try:
            p = self.B.solve(-self.g)
        except np.linalg.LinAlgError:
            return None
        return p if -np.inf < self.g @ p < 0 else None


def quadratic(g: Vector, B: object) -> Quadratic:
    """Return the kind of model that suits B."""
    return (CompactQuadratic if isinstance(B, Compact) else Quadratic)._unchecked(g, B)


def ball_step(model: Quadratic, radius: float) -> tuple[Vector, float]:
    """Return the best step that B's form allows, and the decrease that it predicts."""
    dense = isinstance(model.B, np.ndarray)
    if not (dense or isinstance(model, CompactQuadratic)):
        p = steihaug_cg(model, radius, 1e-2)
    elif model.newton is not None and norm(model.newton) <= radius:
        return model.newton, -0.5 * float(model.g @ model.newton)
    else:
        p = exact(model, radius, 0.2) if dense else dogleg(model, radius)
    return p, -model(p)
