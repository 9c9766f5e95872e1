"""Differences along any directions, inside the bounds and round undefined points."""

import math
from itertools import chain
from typing import Any, NamedTuple

import numpy as np

from dftr._methods.point import Point
from dftr._types import Matrix, Vector
from dftr.derivatives.differences import along_axes, evaluate

RETRIES = -1.0, 0.3, -0.3  # Factors on a forward interval whose value is undefined. Tuned.
LARGEST_CORRECTION = 4.0  # In slopes, so that far too large a curvature invents no slope. Tuned.
WALL = 1e3  # A rise of so many times the expected change counts as an undefined value. Tuned.
ONE_SIDE, BOTH_SIDES = 0.4, 0.05  # Factors on an interval with undefined ends. Tuned.
GROWTH_LIMITS = 3.0, 100.0  # The least and the largest factor by which an interval grows. Tuned.
GROWTH_AIM = 10.0  # A growing interval aims at so many times the least change. Tuned.
SHRINKAGE, LEAST_SHRINKAGE = 0.3, 0.02  # The same for a shrinking one, and its limit. Tuned.
LEVEL_REACH = 10.0  # While f has not changed at all, an interval may grow so much further. Tuned.
LONGEST_LEAP = 1e-15  # Of the room. So a start as small as 1e-50 is left in a few passes. Derived.
# The share by which repeats differ, so that noise that depends on x does too. Derived.
JITTER = 1e-6


def is_wall(rise: Any, expected: Any) -> Any:
    """Whether a rise in f is so far beyond what was expected that the value counts as undefined."""
    return rise > WALL * abs(expected)


class Parabolas(NamedTuple):
    """A parabola along each direction, from two changes in f.

    `offset` and `change` are those of the first sample, `lowest` is the lower of the two changes,
    which is found at `lowest_offset`, and `signal` is the larger of their sizes.
    """

    slope: Vector
    curvature: Vector
    offset: Vector
    change: Vector
    lowest: Vector
    lowest_offset: Vector
    signal: Vector


class Stencil:
    """Samples f at x + t·d for the rows d of `directions`, or for the axes if there are none.

    Each sample is the mean of `repeats` values.
    """

    def __init__(self, point: Point, directions: Matrix | None = None, repeats: int = 1) -> None:
        self.repeats = repeats
        self.x, self.f, self.objective = point.x, point.f, point.run.objective
        self.variables, self.directions = self.objective.variables, directions

    def reach(self, box: Vector) -> Vector:
        """Return how far each direction goes before some variable has moved by its `box`."""
        return box if self.directions is None else 1 / np.abs(self.directions / box).max(axis=1)

    def room(self) -> tuple[Vector, Vector]:
        """Return the distances to the bounds, ahead and behind."""
        if not self.variables.bounded:
            ahead = np.full(len(self.x if self.directions is None else self.directions), np.inf)
            return ahead, ahead.copy()
        above, below = self.variables.upper - self.x, self.x - self.variables.lower
        if (d := self.directions) is None:
            return above, below
        ahead, behind = (
            np.where(d == 0, np.inf, np.where(sign * d > 0, above, below) / np.abs(d)).min(axis=1)
            for sign in (1, -1)
        )
        return ahead, behind

    def changes(self, offsets: list[Vector], which: range | Vector) -> Vector:
        """Return f(x + t·d) − f(x) for each vector t of offsets and each chosen direction."""
        x, d = self.x, self.directions
        if self.repeats > 1:
            offsets = [t * (1 - k * JITTER) for k in range(self.repeats) for t in offsets]
        if d is None:
            points = chain(*(along_axes(x, t, which) for t in offsets))
        else:
            points = chain(*(x + (t[:, None] * d)[which] for t in offsets))
        changes = evaluate(self.objective, points) - self.f
        return changes if self.repeats == 1 else changes.reshape(self.repeats, -1).mean(axis=0)

    def forward(self, h: Vector, curvature: Vector) -> Vector:
        """Return one-sided slopes along the axes, less the error that `curvature` explains."""
        x = self.x
        h = (x + self._inside(h)) - x
        slope = self.changes([h], range(x.size)) / h
        for factor in RETRIES:
            if not math.isnan(slope.dot(slope)):
                break
            undefined = np.flatnonzero(np.isnan(slope))
            h[undefined] = ((x + self._inside(factor * h)) - x)[undefined]
            slope[undefined] = self.changes([h], undefined) / h[undefined]
        return slope - h * np.minimum(curvature / 2, LARGEST_CORRECTION * np.abs(slope / h))

    def parabolas(
        self,
        h: Vector,
        longest: Vector,
        least: float,
        most: float,
        passes: int,
        only: Vector | None = None,
    ) -> Parabolas:
        """Fit parabolas through three values, and repeat those whose interval did not suit.

        An interval grows, up to `longest`, until f changes by more than `least`, and it shrinks
        until the second difference is below `most`. `only` lists the directions, if not all.
        """
        ahead, behind = self.room()
        h, pending = h.copy(), np.arange(h.size) if only is None else only
        fitted = np.full((len(Parabolas._fields), h.size), np.nan)
        for _ in range(passes):
            a, b, widest = _offsets(h, ahead, behind)
            if self.directions is None:
                a, b = (self.x + a) - self.x, (self.x + b) - self.x
            fa, fb = self.changes([a, b], pending).reshape(2, -1)
            i, a, b = pending, a[pending], b[pending]
            curvature = 2 * (fa / a - fb / b) / (a - b)
            signal, second = np.maximum(np.abs(fa), np.abs(fb)), np.abs(curvature * a * a)
            slope = fa / a - curvature * a / 2
            found = np.array(
                [slope, curvature, a, fa, np.minimum(fa, fb), np.where(fa < fb, a, b), signal]
            )
            if least < signal.min() and second.max() <= most:  # the usual case, and NaN fails it
                fitted[:, i] = found
                break
            wall = (second > most) & is_wall(signal, np.maximum(np.abs([fa, fb]).min(axis=0), most))
            fa[wall & (fa == signal)] = fb[wall & (fb == signal)] = np.nan
            known = np.isfinite(curvature) & ~wall
            fitted[:, i[known]] = found[:, known]
            # An undefined side is treated as a bound, and the next pass looks the other way.
            ahead[i[np.isnan(fa) & ~np.isnan(fb) & (a * b < 0)]] = 0
            behind[i[np.isnan(fb) & ~np.isnan(fa) & (a * b < 0)]] = 0
            limit = np.minimum(np.where(signal == 0, LEVEL_REACH, 1) * longest[i], widest[i])
            factor = _resizing(signal, second, least, most, limit / np.abs(a))
            factor = np.where(
                known, factor, np.where(np.isnan(fa) & np.isnan(fb), BOTH_SIDES, ONE_SIDE)
            )
            h[i] = np.minimum(np.abs(a) * factor, limit)
            pending = i[factor != 1]
            if not pending.size:
                break
        return Parabolas(*fitted)

    def _inside(self, h: Vector) -> Vector:
        """Turn round the offsets that would cross a bound, and cut those that still would."""
        if not self.variables.bounded:
            return h
        above, below = self.room()
        kept, turned = np.clip(h, -below, above), np.clip(-h, -below, above)
        return np.where(np.abs(kept) >= np.abs(turned), kept, turned)


def _resizing(signal: Vector, second: Vector, least: float, most: float, room: Vector) -> Vector:
    """Return the factor for each interval, which has `room` to grow: 1 if it suits."""
    leap = np.maximum(GROWTH_LIMITS[1], LONGEST_LEAP * room)
    growth = np.where(signal == 0, leap, np.sqrt(GROWTH_AIM * least / signal).clip(*GROWTH_LIMITS))
    shrinkage = np.maximum(SHRINKAGE * np.sqrt(most / second), LEAST_SHRINKAGE)
    return np.where((signal <= least) & (room > 2), growth, np.where(second > most, shrinkage, 1.0))


def _offsets(h: Vector, ahead: Vector, behind: Vector) -> tuple[Vector, Vector, Vector]:
    """Return the offsets (h, −h), or (h, 2h) towards the roomier side, and the largest h."""
    both, one = np.minimum(ahead, behind), np.maximum(ahead, behind) / 2
    widest = np.maximum(both, one)
    h = np.minimum(h, widest)
    a = np.where((h <= both) | (ahead >= behind), h, -h)
    return a, np.where(h <= both, -a, 2 * a), widest
