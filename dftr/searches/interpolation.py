"""The minimizer of a parabola or a cubic fitted to a function of one variable.

Each takes points `a`, `b`, `c`, values `fa`, `fb`, `fc` and slopes `da`, `db`. Each returns NaN
when the polynomial has no local minimum, two points coincide or a datum is not finite.
"""

import math


def parabola_three_values(a: float, fa: float, b: float, fb: float, c: float, fc: float) -> float:
    """Return the minimizer of the parabola through three values, in any order."""
    first = _divided(a, fa, b, fb)
    bend = _divided(b, first, c, _divided(a, fa, c, fc))
    return _vertex((a + b) / 2, first, 2 * bend)


def parabola_two_values(a: float, fa: float, da: float, b: float, fb: float) -> float:
    """Return the minimizer of the parabola through two values, with the slope `da` at `a`."""
    return _vertex(a, da, 2 * _divided(a, da, b, _divided(a, fa, b, fb)))


def parabola_two_slopes(a: float, da: float, b: float, db: float) -> float:
    """Return the minimizer of a parabola with two given slopes: the secant step."""
    return _vertex(a, da, _divided(a, da, b, db))


def cubic_two_slopes(a: float, fa: float, da: float, b: float, fb: float, db: float) -> float:
    """Return the local minimizer of the cubic through two values and two slopes."""
    chord = _divided(a, fa, b, fb)
    return _cubic_minimizer(a, b - a, da, 3 * chord - 2 * da - db, da + db - 2 * chord)


def cubic_three_values(
    a: float, fa: float, da: float, b: float, fb: float, c: float, fc: float
) -> float:
    """Return the local minimizer of the cubic through three values, with the slope `da` at `a`."""
    bend_b = _divided(a, da, b, _divided(a, fa, b, fb))
    bend_c = _divided(a, da, c, _divided(a, fa, c, fc))
    width = b - a
    cubic = _divided(b, bend_b, c, bend_c) * width * width
    return _cubic_minimizer(a, width, da, bend_b * width - cubic, cubic)


def _divided(a: float, fa: float, b: float, fb: float) -> float:
    """Return a divided difference, in Python floats, which overflow without a warning."""
    return (float(fb) - float(fa)) / float(b - a) if a != b else math.nan


def _vertex(x: float, slope: float, curvature: float) -> float:
    """Return the minimizer of the parabola with this slope at x."""
    vertex = float(x) - float(slope) / curvature if 0 < curvature < math.inf else math.nan
    return vertex if math.isfinite(vertex) else math.nan


def _cubic_minimizer(a: float, width: float, c1: float, c2: float, c3: float) -> float:
    """Return the local minimizer of the cubic whose slope at a + t·width is c₁ + 2c₂t + 3c₃t²."""
    scale = abs(c1) + abs(c2) + abs(c3)
    if not 0 < scale < math.inf:
        return math.nan
    # Scaled so that the squares cannot overflow, and signed so that the slope is per unit of t.
    c1, c2, c3 = (float(c) / math.copysign(scale, width) for c in (c1, c2, c3))
    discriminant = c2 * c2 - 3 * c1 * c3
    if not discriminant > 0:
        return math.nan
    root = math.sqrt(discriminant)
    # Of the two forms of the same root, take the one without cancellation.
    t = -c1 / (c2 + root) if c2 >= 0 else (root - c2) / (3 * c3) if c3 else math.nan
    minimizer = float(a) + t * float(width)
    return minimizer if math.isfinite(minimizer) else math.nan
