"""The iterate, with what is known there: gradient, curvature, scale and noise."""

import math
from typing import Any

import numpy as np
from scipy.sparse.linalg import LinearOperator

from dftr._core.result import Status, Stop
from dftr._core.run import Run
from dftr._linalg import norm
from dftr._solvers.default import curvature
from dftr._solvers.default.box import box_step
from dftr._solvers.default.noise import Noise
from dftr._types import EPS, Matrix, Vector
from dftr.derivatives.point import Point
from dftr.derivatives.stencil import Parabolas, Stencil
from dftr.models.quadratic import Quadratic

FIRST_INTERVAL = 1e-4
NOISY_FIRST = math.pi / 20
KAPPA = 100.0
FORWARD = 3.0
CENTRAL = 100.0
SWITCH = 10.0
CUBIC = 1.0
LONGEST = 0.5
SECANT = 3.0
ROTATE = True


class Estimate:
    """Keeps a quadratic model of f up to date as the iterate moves."""

    def __init__(self, run: Run) -> None:
        self.run, self.variables = run, run.objective.variables
        self.has_jac = bool(run.objective.jac) or run.scheme == "complex"
        self.point = Point.first(run)
        self.f0, self.noise = self.point.f, Noise(run)
        self._model: Quadratic | None = None
        sizes = np.abs(run.x0)
        sizes = np.where(sizes > 0, sizes, sizes.max() or 1.0)
        self.scale = np.minimum(sizes, self.variables.upper - self.variables.lower)
        if self.has_jac:
            self.g, bends = self.point.gradient, np.zeros(run.n)
        else:
            self.g, bends = self._first_stencil()
        if not np.isfinite(self.g).all():
            raise Stop(Status.NOT_FINITE, "The gradient is not finite at x0.")
        self.scale = _typical_sizes(self.scale, self.g, bends)
        self._floor = 0.1 * np.minimum(self.scale, 1.0)
        self.restart(bends)
        self.sigma = self.error()

    def restart(self, bends: Vector) -> None:
        """Start the curvature afresh from second derivatives along the axes, or from none."""
        slopes, bends = np.abs(self.g) * self.scale, np.abs(bends) * self.scale * self.scale
        guessed = not bends.any()
        if guessed:
            bends = np.full(slopes.size, norm(slopes) / math.sqrt(slopes.size) or 1.0)
        else:  # a flat direction must not ask for a boundless step
            bends = np.maximum(np.maximum(bends, 1e-6 * np.median(bends[bends > 0])), 0.1 * slopes)
        kind = curvature.Dense if self.run.n <= curvature.LARGEST_DENSE else curvature.Limited
        self.curvature = kind(bends / self.scale / self.scale, self.scale, guessed)
        self._model = None

    def sizes(self) -> Vector:
        """Return the length against which a change in each variable counts as small."""
        return np.maximum(np.abs(self.point.x), self._floor)

    def lengths(self) -> Vector:
        """Return the distance along each axis over which f changes by a great deal."""
        f = self.point.f
        variation = max(self.f0 - f, abs(f), 1e4 * self.sigma)
        reach = np.sqrt(variation / self.curvature.diagonal()) if f or self.f0 else np.inf
        return np.maximum(np.minimum(self.sizes(), reach), 1e-5 * np.abs(self.point.x))

    def longest(self) -> Vector:
        """Return the longest interval worth trying for each variable."""
        return np.maximum(np.maximum(np.abs(self.point.x), self.scale), 1.0)

    def rounding(self) -> float:
        """Return the change in f that rounding f and x can cause."""
        return EPS * (abs(self.point.f) + norm(self.g * self.point.x))

    def error(self) -> float:
        """Return the uncertainty of a value at the iterate."""
        return max(self.noise(self.point.f), self.rounding(), 1e-300)

    @property
    def quadratic(self) -> Quadratic:
        """The model at the iterate, in the scaled variables."""
        if self._model is None:
            self._model = curvature.quadratic(self.g * self.curvature.scale, self._matrix())
        return self._model

    def step(self, radius: float, model: Quadratic | None = None) -> tuple[Vector, float, float]:
        """Return the trust-region step, its scaled length and its predicted decrease."""
        model, scale, x = model or self.quadratic, self.curvature.scale, self.point.x
        if self.variables.bounded:
            low, high = (self.variables.lower - x) / scale, (self.variables.upper - x) / scale
            p, predicted = box_step(model, radius, low, high)
        else:
            p, predicted = curvature.ball_step(model, radius)
        return p * scale, norm(p), predicted

    def at(self, p: Vector) -> Point:
        """Evaluate x + p, or the nearest point inside the bounds."""
        if not self.variables.bounded:
            return self.point.moved(p)
        x, lower, upper = self.point.x, self.variables.lower, self.variables.upper
        reach = p * (1 + 1e-12)  # a step meant for a bound lands on it exactly
        x = np.where(reach <= lower - x, lower, np.where(reach >= upper - x, upper, x + p))
        return Point(self.run, x, self.run.objective(x))

    def move(self, point: Point) -> bool:
        """Move to a point and learn from the step. Return False if it has no gradient."""
        old, old_g, decrease = self.point, self.g, self.point.f - point.f
        self.point = point
        if self.noise.matters and not (self.noise.stated or self.has_jac):
            self.noise.follow(point, self.sizes())
        sigma = self.error()
        stencil = fit = None
        if self.has_jac:
            g = point.gradient
        elif decrease > 1e6 * self.run.n * sigma or decrease > SWITCH * self._blur() * sigma:
            g = self.forward(point, sigma)
        else:
            stencil, fit = self.central(sigma, CENTRAL)
            g = self.gradient_from(stencil, fit.slope)
        if not norm(g) < math.inf:
            self.point = old
            return False
        s, y = point.x - old.x, g - old_g
        before, after = float(old_g @ s), float(g @ s)
        bend = after - before
        if bend > 1e3 * sigma:
            # The cubic through both ends gives the curvature at the new one, not the average.
            correction = CUBIC * (6 * decrease + 3 * (before + after))
            y *= 1 + min(max(correction / bend, -0.6), 3.0)
        if fit is not None:
            self._refresh(stencil, fit, sigma)
        if self.has_jac or max(abs(bend), -before) > SECANT * sigma:
            self.curvature.update(s, y)
        self.g, self.sigma, self._model = g, sigma, None
        return True

    def central(
        self, sigma: float, ratio: float, rotate: bool = True, passes: int = 3
    ) -> tuple[Stencil, Parabolas]:
        """Fit parabolas along B's principal axes, with second differences near ratio·σ."""
        diagonal = self.curvature.diagonal()
        stencil, bends = Stencil(self.point), diagonal
        if rotate and ROTATE and isinstance(self.curvature, curvature.Dense):
            near = np.minimum(*stencil.room()) < np.sqrt(ratio * sigma / diagonal)
            directions, bends = _principal_axes(self.curvature.B, diagonal, near)
            stencil = Stencil(self.point, directions)
        h = np.sqrt(ratio * sigma / bends)
        h = np.maximum(
            h, 1e-10 * stencil.reach(np.maximum(np.abs(self.point.x), 1e-10 * self._floor))
        )
        h = np.minimum(h, LONGEST * stencil.reach(np.maximum(self.sizes(), self.scale)))
        most = 100 * max(ratio * sigma, np.max(bends * h * h))
        return stencil, stencil.parabolas(h, stencil.reach(self.longest()), 5 * sigma, most, passes)

    def gradient_from(self, stencil: Stencil, slopes: Vector) -> Vector:
        """Return the gradient that has these slopes along the stencil's directions."""
        if stencil.directions is None:
            return slopes
        return np.linalg.solve(stencil.directions, slopes)

    def _refresh(self, stencil: Stencil, fit: Parabolas, sigma: float) -> None:
        if stencil.directions is not None:
            floor = 3 * sigma / fit.offset**2
            self.curvature.replace(stencil.directions, np.maximum(np.abs(fit.curvature), floor))

    def _blur(self) -> float:
        """Return the decrease, in units of σ, that errors in forward differences can hide."""
        if not isinstance(self.curvature, curvature.Dense):
            return self.run.n
        B = self.curvature.B
        root = np.sqrt(B.diagonal())
        return float(np.sum(1 / np.maximum(np.linalg.eigvalsh(B / root / root[:, None]), EPS)))

    def forward(self, point: Point, sigma: float) -> Vector:
        diagonal, x = self.curvature.diagonal(), np.abs(point.x)
        h = self.run.diff_step or np.sqrt(
            (FORWARD**2 * sigma + 1e2 * EPS * abs(self.point.f)) / diagonal
        )
        h = np.minimum(np.maximum(h, 1e-13 * x), 0.1 * np.maximum(x, self.scale))
        return Stencil(point).forward(h, diagonal)

    def _first_stencil(self) -> tuple[Vector, Vector]:
        self.noise.sniff(self.point, np.maximum(self.scale, 1e-3 * self.scale.max()))
        noise = self.noise(self.f0)
        interval = NOISY_FIRST if noise or self.noise.rounded else FIRST_INTERVAL
        least = max(5 * noise, 1e5 * EPS * abs(self.f0))
        fit = Stencil(self.point).parabolas(interval * self.scale, self.longest(), least, passes=8)
        self.scale = np.fmax(self.scale, np.minimum(np.abs(fit.offset) / interval, self.longest()))
        self.g = fit.slope
        self.noise.confirm(self.point, self.f0 + fit.change, self.scale, self.rounding())
        resolved = np.abs(fit.curvature) * fit.offset**2 > 10 * EPS * abs(self.f0)
        return fit.slope, np.where(resolved, fit.curvature, 0.0)

    def _matrix(self) -> Any:
        objective, scale, point = self.run.objective, self.curvature.scale, self.point
        if objective.hess and isinstance(self.curvature, curvature.Dense):
            return point.hessian * scale * scale[:, None]
        if objective.hess or objective.hessp:
            shape = scale.size, scale.size
            return LinearOperator(shape, lambda v: scale * point.product(scale * v), dtype=float)
        return self.curvature.matrix()


def _typical_sizes(sizes: Vector, g: Vector, bends: Vector) -> Vector:
    """Keep a variable's size small only if f is sensitive enough to it to warrant that."""
    slopes, bends = np.abs(g), np.abs(bends)
    change = KAPPA * np.max(slopes * sizes + bends * sizes * sizes)
    return np.fmax(sizes, np.fmin(np.fmin(change / slopes, np.sqrt(change / bends)), sizes.max()))


def _principal_axes(B: Matrix, diagonal: Vector, apart: Vector) -> tuple[Matrix, Vector]:
    """Return conjugate directions and their curvatures. Variables set apart keep their axes."""
    root, inner = np.sqrt(B.diagonal()), np.ix_(~apart, ~apart)
    bends, vectors = np.ones(root.size), np.eye(root.size)
    bends[~apart], vectors[inner] = np.linalg.eigh((B / root / root[:, None])[inner])
    return vectors.T / np.sqrt(diagonal), np.maximum(bends, 1e-12)
