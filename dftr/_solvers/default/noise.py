"""What a run knows about the noise in its values."""

import math
from collections import deque
from collections.abc import Iterable

import numpy as np

from dftr._core.run import Run
from dftr._types import EPS, Vector
from dftr.derivatives.noise import noise_level, resolution
from dftr.derivatives.point import Point

# Noise this far above rounding error changes how the method works.
ABOVE_ROUNDING = 1e5
NEAR, FAR = 10.0, 300.0
FIRST_SAMPLES = 2


class Noise:
    """The model σ = level·|f|^power, fitted to the latest samples of the noise."""

    def __init__(self, run: Run) -> None:
        self.run, self.stated = run, bool(run.noise)
        self.level, self.power = run.noise or 0.0, 0.0
        self.matters, self.rounded = self.stated, False
        self._samples: deque[tuple[float, float]] = deque(maxlen=8)  # |f|, and a deviation there

    def __call__(self, f: float) -> float:
        """Return the noise expected in a value near f."""
        return self.level * abs(f) ** self.power

    def sniff(self, point: Point, sizes: Vector) -> None:
        """Spend one evaluation at the start to see whether f is noisy or rounded."""
        if self.run.noise is None:
            deviation = _deviation(point, sizes)
            self.rounded = deviation == 0
            if deviation > 1e-10 * abs(point.f):
                more = [_deviation(point, sizes) for _ in range(FIRST_SAMPLES - 1)]
                self._add(point.f, [deviation, *more])

    def confirm(self, point: Point, nearby: Vector, sizes: Vector, rounding: float) -> None:
        """Check what `sniff` saw against the first stencil's values and its gradient."""
        if self.rounded:
            self.level = min(map(resolution, nearby)) / 3
            self.rounded = self.level > ABOVE_ROUNDING * rounding
            self._samples.append((abs(point.f), self.level))
            if not self.rounded and 1e-12 * rounding > 1e2 * EPS * EPS * abs(point.f):
                self.measure(point, inward(point, 1e-9 * sizes), sizes, rounding)
        self.matters = self.stated or self(point.f) > ABOVE_ROUNDING * rounding
        if not self.matters:
            self.level = 0.0
            self._samples.clear()

    def follow(self, point: Point, sizes: Vector) -> None:
        """Keep the level up to date at a new iterate, with one evaluation at most times."""
        size, (last, _), (first, _) = abs(point.f), self._samples[-1], self._samples[0]
        if self.rounded:
            # A last digit that happens to be 0 must not pass for coarser rounding.
            level = resolution(point.f) / 3
            self.level, self.power = (
                min(level, self(last) * max(1, 10 * size / (last or 1) - 9)),
                0.0,
            )
            self._samples.append((size, self.level))
            return
        span = NEAR if last / 100 < first < last * 100 else FAR
        if not last / span <= size <= last * span:
            if deviation := _deviation(point, sizes):
                self._add(point.f, [deviation])
            else:
                self.measure(point, inward(point, 1e-9 * sizes), sizes, 0.0)

    def measure(self, point: Point, span: Vector, longest: Vector, rounding: float) -> None:
        """Measure the level afresh from a table of values along `span`."""
        if self.stated:
            return
        variables = self.run.objective.variables
        room = np.where(span > 0, variables.upper - point.x, point.x - variables.lower)
        growth = float(np.nanmin(np.minimum(room, longest) / np.abs(span), initial=1e15))
        level = noise_level(self.run.objective, point.x, span, point.f, growth)
        if not 0.2 * self(point.f) < level < 5 * self(point.f):
            self._samples.clear()
        self._add(point.f, [level] * 3)
        self.matters = level > ABOVE_ROUNDING * max(rounding, EPS * abs(point.f))
        self.rounded &= self.matters

    def _add(self, f: float, deviations: Iterable[float]) -> None:
        """Refit the model by maximum likelihood. With no evidence, noise is relative."""
        self._samples.extend((abs(f), deviation) for deviation in deviations)
        fits = []
        for power in (1.0, 0.5, 0.0) if all(size for size, _ in self._samples) else (0.0,):
            weights = [size**power for size, _ in self._samples]
            scaled = [
                deviation / w for (_, deviation), w in zip(self._samples, weights, strict=True)
            ]
            level = math.hypot(*scaled) / math.sqrt(len(scaled))
            misfit = (
                sum(math.log(level * w or 1e-320) for w in weights) + (power == 0.5) - 0.1 * power
            )
            fits.append((misfit, level, power))
        _, self.level, self.power = min(fits)


def inward(point: Point, lengths: Vector) -> Vector:
    """Return a move of about these lengths that follows no axis and stays inside the bounds."""
    variables = point.run.objective.variables
    move = lengths * point.run.rng.uniform(0.5, 1.0, lengths.size)
    above, below = variables.upper - point.x, point.x - variables.lower
    return np.where(above >= below, np.minimum(move, above), -np.minimum(move, below))


def _deviation(point: Point, sizes: Vector) -> float:
    """Return one sample of the noise, from a point too near for a smooth f to have changed."""
    change = point.moved(inward(point, 1e-12 * sizes)).f - point.f
    return abs(change) / math.sqrt(2) if change < math.inf else 0.0
