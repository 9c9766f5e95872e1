"""The 53 least-squares problems of Moré and Wild's benchmark for derivative-free solvers.

The selection, sizes and starts are Moré and Wild's (2009). The 22 functions and their
measurements come from the collection of Moré, Garbow and Hillstrom and from CUTEr. The numbers
were taken from, and the values are tested against, the `optimagic` package.
"""

from collections.abc import Callable
from functools import cache, partial

import numpy as np
from numpy.typing import ArrayLike

from dftr._types import Matrix, Vector
from dftr.problems.problem import Problem

# fmt: off
_BARD = np.array([14, 18, 22, 25, 29, 32, 35, 39, 37, 58, 73, 96, 134, 210, 439]) / 100
_KOWALIK_RATES = np.array([4, 2, 1, 0.5, 0.25, 0.167, 0.125, 0.1, 0.0833, 0.0714, 0.0625])
_KOWALIK = np.array([1957, 1947, 1735, 1600, 844, 627, 456, 342, 323, 235, 246]) / 10000
_MEYER = np.array([34780, 28610, 23650, 19630, 16370, 13720, 11540, 9744, 8261, 7030, 6005, 5147,
                   4427, 3820, 3307, 2872.0])
_OSBORNE_1 = np.array([
    844, 908, 932, 936, 925, 908, 881, 850, 818, 784, 751, 718, 685, 658, 628, 603, 580, 558, 538,
    522, 506, 490, 478, 467, 457, 448, 438, 431, 424, 420, 414, 411, 406]) / 1000
_OSBORNE_2 = np.array([
    1366, 1191, 1112, 1013, 991, 885, 831, 847, 786, 725, 746, 679, 608, 655, 616, 606, 602, 626,
    651, 724, 649, 649, 694, 644, 624, 661, 612, 558, 533, 495, 500, 423, 395, 375, 372, 391, 396,
    405, 428, 429, 523, 562, 607, 653, 672, 708, 633, 668, 645, 632, 591, 559, 597, 625, 739, 710,
    729, 720, 636, 581, 428, 292, 162, 98, 54]) / 1000
_HEART = np.array([-0.69 - 0.044j, -1.57 - 1.31j, -2.65 + 2j, -12.6 + 9.48j])
# fmt: on


@cache
def _one_to(m: int) -> Vector:
    return np.arange(1.0, m + 1)


def _linear_full_rank(x: Vector) -> Vector:
    return np.concatenate([x, np.zeros(45 - x.size)]) - (2 * x.sum() / 45 + 1)


def _linear_rank_one(x: Vector) -> Vector:
    return _one_to(35) * (_one_to(x.size) @ x) - 1


def _linear_zero_ends(x: Vector) -> Vector:
    return np.concatenate([[0], _one_to(33), [0]]) * (_one_to(x.size)[1:-1] @ x[1:-1]) - 1


def _rosenbrock(x: Vector) -> Vector:
    return np.array([10 * (x[1] - x[0] ** 2), 1 - x[0]])


def _helical_valley(x: Vector) -> Vector:
    turns = np.arctan(x[1] / x[0]) / (2 * np.pi) + (x[0] < 0) / 2 if x[0] else np.sign(x[1]) / 4
    return np.array([10 * (x[2] - 10 * turns), 10 * (np.hypot(x[0], x[1]) - 1), x[2]])


def _powell_singular(x: Vector) -> Vector:
    a, b, c, d = x
    return np.array([a + 10 * b, 5**0.5 * (c - d), (b - 2 * c) ** 2, 10**0.5 * (a - d) ** 2])


def _freudenstein_roth(x: Vector) -> Vector:
    a, b = x
    return np.array([a - 13 + ((5 - b) * b - 2) * b, a - 29 + ((1 + b) * b - 14) * b])


def _bard(x: Vector) -> Vector:
    u = _one_to(15)
    return _BARD - x[0] - u / (x[1] * u[::-1] + x[2] * np.minimum(u, u[::-1]))


def _kowalik_osborne(x: Vector) -> Vector:
    u = _KOWALIK_RATES
    return _KOWALIK - x[0] * u * (u + x[1]) / (u * (u + x[2]) + x[3])


def _meyer(x: Vector) -> Vector:
    return x[0] * np.exp(x[1] / (45 + 5 * _one_to(16) + x[2])) - _MEYER


@cache
def _monomials(n: int) -> Matrix:
    return (_one_to(29)[:, None] / 29) ** np.arange(n)


def _watson(x: Vector) -> Vector:
    slope = _monomials(x.size - 1) @ (_one_to(x.size - 1) * x[1:])
    return np.concatenate([slope - (_monomials(x.size) @ x) ** 2 - 1, [x[0], x[1] - x[0] ** 2 - 1]])


def _box_3d(x: Vector) -> Vector:
    t = _one_to(10) / -10
    return np.exp(t * x[0]) - np.exp(t * x[1]) - x[2] * (np.exp(t) - np.exp(10 * t))


def _jennrich_sampson(x: Vector) -> Vector:
    i = _one_to(10)
    return 2 + 2 * i - np.exp(i * x[0]) - np.exp(i * x[1])


def _brown_dennis(x: Vector) -> Vector:
    t = _one_to(20) / 5
    return (x[0] + t * x[1] - np.exp(t)) ** 2 + (x[2] + x[3] * np.sin(t) - np.cos(t)) ** 2


def _chebyquad(x: Vector) -> Vector:
    # T_k(y) = cos(k arccos y) holds outside [-1, 1] too, with a complex angle.
    degree = _one_to(x.size)
    errors = np.cos(degree[:, None] * np.arccos(2 * x - (1 + 0j))).real.sum(axis=1) / x.size
    errors[1::2] += 1 / (degree[1::2] ** 2 - 1)
    return errors


def _brown_almost_linear(x: Vector) -> Vector:
    return np.concatenate([x[:-1] + (x.sum() - x.size - 1), [x.prod() - 1]])


def _osborne_1(x: Vector) -> Vector:
    t = 10 - 10 * _one_to(33)
    return _OSBORNE_1 - x[0] - x[1] * np.exp(t * x[3]) - x[2] * np.exp(t * x[4])


def _osborne_2(x: Vector) -> Vector:
    t = (_one_to(65) - 1) / 10
    peaks = np.exp(-x[5:8, None] * (t - x[8:, None]) ** 2)
    return _OSBORNE_2 - x[0] * np.exp(-x[4] * t) - x[1:4] @ peaks


def _bdqrtic(x: Vector) -> Vector:
    s = x * x
    return np.concatenate([3 - 4 * x[:-4], np.correlate(s[:-1], _one_to(4)) + 5 * s[-1]])


def _cube(x: Vector) -> Vector:
    return np.concatenate([x[:1] - 1, 10 * (x[1:] - x[:-1] ** 3)])


def _mancino(x: Vector) -> Vector:
    i = _one_to(x.size)
    v = np.sqrt(x[:, None] ** 2 + i[:, None] / i)
    sin, cos = np.sin(angle := np.log(v)), np.cos(angle)
    fifth_powers = sin * (sin * sin) ** 2 + cos * (cos * cos) ** 2
    return 1400 * x + (i - 50) ** 3 + (v * fifth_powers).sum(axis=1)


def _heart_8(x: Vector) -> Vector:
    # The eight equations are the real and imaginary parts of four moments of two dipoles.
    a, b, s, t = (complex(x[i], x[i + 2]) for i in (0, 1, 4, 5))
    moments = [a + b, a * s + b * t, a * s * s + b * t * t, a * s * s * s + b * t * t * t]
    return (np.array(moments) - _HEART).view(float)


def _sum_of_squares(residuals: Callable[[Vector], Vector], x: ArrayLike) -> float:
    with np.errstate(all="ignore"):
        r = residuals(np.asarray(x, dtype=float))
        return float(r @ r)


def more_wild_set() -> list[Problem]:
    """Return the 53 smooth problems of Moré and Wild, with 2 to 12 variables.

    Returns
    -------
    list of Problem
        Sums of squares without derivatives, in the benchmark's order. A name gives the function
        and the number of variables, and ends in ``-far`` if the start is ten times the usual one.
    """
    near, both = (1,), (1, 10)
    rows: list[tuple[Callable[[Vector], Vector], ArrayLike, tuple[int, ...]]] = [
        (_linear_full_rank, [1] * 9, both),
        (_linear_rank_one, [1] * 7, both),
        (_linear_zero_ends, [1] * 7, both),
        (_rosenbrock, [-1.2, 1], both),
        (_helical_valley, [-1, 0, 0], both),
        (_powell_singular, [3, -1, 0, 1], both),
        (_freudenstein_roth, [0.5, -2], both),
        (_bard, [1, 1, 1], both),
        (_kowalik_osborne, [0.25, 0.39, 0.415, 0.39], near),
        (_meyer, [0.02, 4000, 250], near),
        *[(_watson, [0.5] * n, both) for n in (6, 9, 12)],
        (_box_3d, [0, 10, 20], near),
        (_jennrich_sampson, [0.3, 0.4], near),
        (_brown_dennis, [25, 5, -5, -1], both),
        *[(_chebyquad, _one_to(n) / (n + 1), near) for n in range(6, 12)],
        (_brown_almost_linear, [0.5] * 10, near),
        (_osborne_1, [0.5, 1.5, 1, 0.01, 0.02], near),
        (_osborne_2, [1.3, 0.65, 0.65, 0.7, 0.6, 3, 5, 7, 2, 4.5, 5.5], both),
        *[(_bdqrtic, [1] * n, near) for n in (8, 10, 11, 12)],
        *[(_cube, [0.5] * n, near) for n in (5, 6, 8)],
        *[
            (_mancino, -8.711e-4 * _mancino(np.zeros(n)), factors)
            for n, factors in [(5, both), (8, near), (10, near), (12, both)]
        ],
        (_heart_8, [-0.3, -0.39, 0.3, -0.344, -1.2, 2.69, 1.59, -1.5], both),
    ]
    return [
        Problem(
            f"{residuals.__name__[1:].replace('_', '-')}-n{np.size(start)}{'-far' * (factor > 1)}",
            factor * np.asarray(start, dtype=float),
            partial(_sum_of_squares, residuals),
        )
        for residuals, start, factors in rows
        for factor in factors
    ]
