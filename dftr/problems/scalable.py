"""Problems of any size, whose value and gradient cost O(n) and whose least value is 0."""

import numpy as np

from dftr._checks import count
from dftr._types import Vector
from dftr.problems.problem import Problem
from dftr.problems.textbook import quartic


def scalable_set(n: int) -> list[Problem]:
    """Return six problems of n variables, each with `fun`, `jac` and the least value 0.

    Parameters
    ----------
    n : int
        The number of variables, a multiple of 4.

    Returns
    -------
    list of Problem
        Alwasela's quartic, the extended Rosenbrock and Powell functions, Broyden's tridiagonal
        system, a quadratic with graded curvatures, and a chain of stiffening springs.
    """
    if (n := count("n", n, 4)) % 4:
        raise ValueError(f"n must be a multiple of 4, not {n}.")
    return [build(n) for build in BUILDERS]


def extended_rosenbrock(n: int) -> Problem:
    """Return n/2 separate curved valleys."""

    def fun(x: Vector) -> float:
        a, b = x[::2], x[1::2]
        return 100 * _squares(b - a * a) + _squares(1 - a)

    def jac(x: Vector) -> Vector:
        a, g = x[::2], np.empty_like(x)
        g[1::2] = 200 * (x[1::2] - a * a)
        g[::2] = 2 * (a - 1 - a * g[1::2])
        return g

    return Problem("Extended Rosenbrock", _uneven([-1.2, 1.0], n), fun, jac)


def extended_powell(n: int) -> Problem:
    """Return n/4 copies of Powell's function, whose Hessian is singular at the minimum."""

    def terms(x: Vector) -> tuple[Vector, Vector, Vector, Vector]:
        a, b, c, d = x.reshape(-1, 4).T
        return a + 10 * b, c - d, b - 2 * c, a - d

    def fun(x: Vector) -> float:
        t, u, v, w = terms(x)
        return _squares(t) + 5 * _squares(u) + _squares(v * v) + 10 * _squares(w * w)

    def jac(x: Vector) -> Vector:
        t, u, v, w = terms(x)
        t, u, v, w = 2 * t, 10 * u, 4 * v * v * v, 40 * w * w * w
        return np.column_stack([t + w, 10 * t + v, u - 2 * v, -u - w]).ravel()

    return Problem("Extended Powell", _uneven([3.0, -1.0, 0.0, 1.0], n), fun, jac)


def broyden_tridiagonal(n: int) -> Problem:
    """Return the squared residual of Broyden's system, which is well conditioned."""

    def residual(x: Vector) -> Vector:
        r = (3 - 2 * x) * x + 1
        r[1:] -= x[:-1]
        r[:-1] -= 2 * x[1:]
        return r

    def jac(x: Vector) -> Vector:
        r = 2 * residual(x)
        g = (3 - 4 * x) * r
        g[:-1] -= r[1:]
        g[1:] -= 2 * r[:-1]
        return g

    return Problem("Broyden tridiagonal", _uneven([-1.0], n), lambda x: _squares(residual(x)), jac)


def graded_quadratic(n: int) -> Problem:
    """Return a separable quadratic whose curvatures rise geometrically from 1 to 1000."""
    curvatures = np.geomspace(1.0, 1000.0, n)
    return Problem(
        "Graded quadratic",
        np.zeros(n),
        lambda x: 0.5 * (curvatures * (x - 1) ** 2).sum(),
        lambda x: curvatures * (x - 1),
    )


def spring_chain(n: int) -> Problem:
    """Return masses tied to their places and, 100 times as stiffly, to their neighbours.

    The Hessian's condition number at the minimum is about 400, and its diagonal tells nothing.
    """
    places = 1 + _scatter(n)

    def fun(x: Vector) -> float:
        u = x - places
        squares = np.diff(u) ** 2
        return _squares(u) + 100 * squares.sum() + 10 * _squares(squares)

    def jac(x: Vector) -> Vector:
        u = x - places
        stretch, g = np.diff(u), 2 * u
        force = (200 + 40 * stretch * stretch) * stretch
        g[1:] += force
        g[:-1] -= force
        return g

    return Problem("Spring chain", np.zeros(n), fun, jac)


def _squares(v: Vector) -> float:
    return (v * v).sum()


def _scatter(n: int) -> Vector:
    """Return n fixed numbers spread over (−1, 1)."""
    return np.random.RandomState(0).uniform(-1, 1, n)  # the one stream that NumPy keeps frozen


def _uneven(block: list[float], n: int) -> Vector:
    """Repeat a standard start, moved by up to 10%: equal blocks would act as one small problem."""
    return np.tile(block, n // len(block)) * (1 + 0.1 * _scatter(n))


BUILDERS = (
    quartic,
    extended_rosenbrock,
    extended_powell,
    broyden_tridiagonal,
    graded_quadratic,
    spring_chain,
)
