"""Ways to make a smooth test problem harder: noise, rounding, failures and bounds."""

import hashlib
import math
import zlib
from collections.abc import Callable

import numpy as np

from dftr._checks import one_of
from dftr._types import Vector
from dftr.problems.problem import Problem

NOISY = ("relative", "absolute", "rounded")
VARIANTS = ("smooth", *NOISY, "boxed", "faulty")


def box(x0: Vector) -> tuple[Vector, Vector]:
    """Return the lower and upper bounds of the boxed variant.

    In units of its starting size (1 if it starts at 0), the first variable of every four may
    move by a quarter either way, the next two by 2 either way, and the fourth by 2 upwards only,
    so that it starts on its bound.
    """
    size = np.where(x0 == 0, 1, np.abs(x0))
    down, up = np.resize([0.25, 2, 2, 0], x0.size), np.resize([0.25, 2, 2, 2], x0.size)
    return x0 - down * size, x0 + up * size


def distortion(
    variant: str, problem: Problem, gap: float, seed: int = 0
) -> Callable[[Vector, float], float]:
    """Return the map from a point and its true value to the value that the solver sees.

    Parameters
    ----------
    variant : str
        With u drawn uniformly from [-1, 1] at every call, the solver sees f(1 + u/1000) under
        "relative" and f + u·gap/10000 under "absolute". "rounded" keeps four significant digits.
        "faulty" gives NaN or ∞ at one point in twenty, always the same points and never the
        start. "smooth" and "boxed" leave f alone.
    problem : Problem
        Its name seeds the noise.
    gap : float
        The decrease that is possible from the start. Only its leading digit is used, so that
        a slightly better reference value does not change the noise.
    seed : int
        Selects another draw of the noise or of the faulty points.
    """
    one_of("variant", variant, VARIANTS)
    draw = np.random.default_rng([zlib.crc32(problem.name.encode()), seed]).random
    level = 1e-4 * float(f"{gap:.0e}")
    start, key = (problem.x0 + 0.0).tobytes(), str(seed).encode()

    def faulty(x: Vector, f: float) -> float:
        point = (x + 0.0).tobytes()  # Adding zero turns -0.0 into 0.0.
        lot = int.from_bytes(hashlib.blake2b(point, digest_size=8, key=key).digest()) % 40
        return f if lot > 1 or point == start else (math.nan, math.inf)[lot]

    return {
        "relative": lambda x, f: f * (1 + 1e-3 * (2 * draw() - 1)),
        "absolute": lambda x, f: f + level * (2 * draw() - 1),
        "rounded": lambda x, f: float(f"{f:.3e}"),
        "faulty": faulty,
    }.get(variant, lambda x, f: f)
