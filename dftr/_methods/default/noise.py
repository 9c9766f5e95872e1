"""What a run knows about the noise in its values, after Moré and Wild (2011, 2012)."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np

from dftr._linalg import norm
from dftr._methods.point import Point
from dftr._types import EPS, Vector
from dftr.derivatives.noise import noise_table, resolution

ABOVE_ROUNDING = 1e5  # Noise of so many rounding errors changes how the method works. Tuned.
# A smooth f changes less over this share of x than counts as noise. Derived.
REPEAT_DISTANCE = 1e-12
TABLE_LENGTH = 1e-9  # Over this share of x, a smooth f is a parabola to rounding error. Derived.
LONGEST_GROWTH = 1e15  # A table may grow from the last digit of x to its first. Derived.
KEPT_SAMPLES = 16  # The latest samples, to which the model is fitted. Tuned.
TABLE_WEIGHT = 3  # A table of six values round a parabola has three degrees of freedom. Derived.
# A table that is further off than its own error explains starts afresh. Derived.
DISAGREEMENT = 10.0
# Each power of |f| in the model, with a handicap on its log-likelihood. Tuned.
POWERS = {1.0: 0.0, 0.5: 1.0, 0.0: 0.1}
RESAMPLE = 30.0  # The factor by which |f| changes between samples of the noise. Tuned.
UNIT_TO_SIGMA = 1 / 3  # Rounding to a unit has the deviation unit/√12. Derived.
DECADE = 10.0  # The unit of the last printed digit grows by this factor with |f|. Derived.


@dataclass(frozen=True)
class Noise:
    """The model σ = level·|f|^power, and the samples (|f|, deviation) to which it is fitted."""

    level: float = 0.0
    power: float = 0.0
    exceeds_rounding: bool = False
    stated: bool = False
    rounded: bool = False
    flat: bool = False  # whether the last table found f exactly constant
    samples: tuple[tuple[float, float], ...] = ()

    def __call__(self, f: float) -> float:
        """Return the noise expected in a value near f."""
        return self.level * abs(f) ** self.power

    def with_samples(self, f: float, deviations: Iterable[float]) -> "Noise":
        """Return the model of the greatest likelihood, given these samples too."""
        samples = (*self.samples, *((abs(f), deviation) for deviation in deviations))
        values, seen = np.array(samples := samples[-KEPT_SAMPLES:]).T
        fits = []
        for power in POWERS if values.all() else [0.0]:
            level = norm(seen / values**power) / math.sqrt(values.size)
            fits.append((np.log(level * values**power).sum() + POWERS[power], level, power))
        _, level, power = min(fits)
        return replace(self, level=level, power=power, samples=samples)


def estimate_initial(point: Point, sizes: Vector, nearby: Vector, rounding: float) -> Noise:
    """Return the stated noise, or else spend one evaluation to see whether f is noisy or rounded.

    `nearby` holds other values of f, and `rounding` is the error of a value in full precision.
    """
    if (level := point.run.noise) is not None:
        return Noise(level, exceeds_rounding=level > 0, stated=level > 0)
    if (sample := deviation(point, sizes)) > ABOVE_ROUNDING * rounding:
        return Noise(exceeds_rounding=True).with_samples(point.f, [sample])
    return Noise() if sample else of_rounded_values(point.f, nearby[nearby != point.f], rounding)


def of_rounded_values(f: float, values: Vector, rounding: float) -> Noise:
    """Return the noise of the last digit, if all the `values` are short, and otherwise none."""
    unit = min(map(resolution, values), default=0.0)
    return _rounded_to(unit, f) if ABOVE_ROUNDING * rounding < unit < math.inf else Noise()


def of_jumps(height: float) -> Noise:
    """Return the noise of a function with jumps this high, which a table of close values misses."""
    return Noise(height / 2, exceeds_rounding=True, stated=True)


def followed(noise: Noise, point: Point, sizes: Vector) -> Noise:
    """Return the model brought up to date at a new iterate. Mostly that costs no evaluation."""
    if noise.stated or not noise.exceeds_rounding:
        return noise
    size, last = abs(point.f), noise.samples[-1][0]
    if noise.rounded:
        # A last digit that happens to be 0 must not pass for coarser rounding.
        largest = noise(last) / UNIT_TO_SIGMA * (DECADE if size > last else 1)
        return _rounded_to(min(resolution(point.f) or largest, largest), point.f)
    if len(noise.samples) > 1 and last / RESAMPLE <= size <= last * RESAMPLE:
        return noise
    sample = deviation(point, sizes)
    return noise.with_samples(point.f, [sample]) if sample else noise


def measured(
    noise: Noise, point: Point, lengths: Vector, longest: Vector, rounding: float
) -> tuple[Noise, Point]:
    """Return the model after a table of close values, and the table's most typical point.

    The iterate was chosen for its low value, so under noise that value is too low.
    """
    run, span = point.run, inward(point, TABLE_LENGTH * lengths)
    variables = run.objective.variables
    room = np.where(span > 0, variables.upper - point.x, point.x - variables.lower)
    growth = float(np.nanmin(np.minimum(room, longest) / np.abs(span), initial=LONGEST_GROWTH))
    level, table = noise_table(run.objective, point.x, span, point.f, max(growth, 1.0))
    noise = replace(noise, flat=False)
    if math.isnan(level):
        return noise, point
    if not table:
        return replace(noise, flat=True), point
    too_low = level < noise(point.f) / DISAGREEMENT and not noise.stated
    if too_low or level > DISAGREEMENT * noise(point.f):
        noise = Noise(rounded=noise.rounded and level < noise(point.f))
    if not noise.stated:
        largest = np.nanmax(np.abs(list(table.values())), initial=0.0)
        large = level > ABOVE_ROUNDING * max(rounding, EPS * largest)
        noise = replace(noise, exceeds_rounding=large, rounded=noise.rounded and large)
        noise = noise.with_samples(point.f, [level] * TABLE_WEIGHT)
    close = [(f, t) for t, f in table.items() if 0 < t <= 1 and math.isfinite(f)]
    if not (noise.exceeds_rounding and len({f for f, _ in close}) > TABLE_WEIGHT):
        return noise, point
    mean = np.mean([f for f, _ in close])
    f, t = min(close, key=lambda entry: abs(entry[0] - mean))
    return noise, Point(run, point.x + t * span, f)


def rounding_error(point: Point, g: Vector) -> float:
    """Return the change in f that rounding f and x can cause, where the gradient is about g."""
    return EPS * (abs(point.f) + norm(g * point.x))


def inward(point: Point, lengths: Vector) -> Vector:
    """Return a move of about these lengths that follows no axis and stays inside the bounds."""
    variables = point.run.objective.variables
    move = lengths * point.run.rng.uniform(0.5, 1.0, lengths.size)
    above, below = variables.upper - point.x, point.x - variables.lower
    return np.where(above >= below, np.minimum(move, above), -np.minimum(move, below))


def deviation(point: Point, sizes: Vector) -> float:
    """Return one sample of the noise, from a point too near for a smooth f to have changed."""
    change = point.moved(inward(point, REPEAT_DISTANCE * sizes)).f - point.f
    return abs(change) / math.sqrt(2) if change < math.inf else 0.0


def _rounded_to(unit: float, f: float) -> Noise:
    level = UNIT_TO_SIGMA * unit
    return Noise(level, exceeds_rounding=True, rounded=True, samples=((abs(f), level),))
