"""The CUTEst problems with a fixed number of variables. `formula` lists the works credited."""

import casadi as ca
from casadi import DM, cos, exp, sin, sqrt

from dftr.problems._cutest.formula import Symbol, fixed, one_to, squares


@fixed(0, 0, 0, 0)
def allinitu(a: Symbol, b: Symbol, c: Symbol, d: Symbol) -> Symbol:
    """N. Gould."""
    plain = c + d - 4 + a**2 + b**2 + (c + d) ** 2 + 2 * sin(c) ** 2 + (a * b) ** 2
    last = a - 4 + sin(d) ** 2 + (b * c) ** 2
    return plain + squares(d - 1, b**2, c**2 + (d + a) ** 2, sin(d) ** 2, last)


@fixed(1, 1)
def beale(a: Symbol, b: Symbol) -> Symbol:
    """Moré et al., problem 5."""
    return squares(a * (1 - b) - 1.5, a * (1 - b**2) - 2.25, a * (1 - b**3) - 2.625)


@fixed(1, 2, 1, 1, 1, 1)
def biggs6(a: Symbol, b: Symbol, c: Symbol, d: Symbol, e: Symbol, f: Symbol) -> Symbol:
    """Buckley, problem 21."""
    t = 0.1 * one_to(13)
    observed = exp(-t) - 5 * exp(-10 * t) + 3 * exp(-4 * t)
    return squares(c * exp(-t * a) - d * exp(-t * b) + f * exp(-t * e) - observed)


@fixed(0, 10, 1)
def box3(a: Symbol, b: Symbol, c: Symbol) -> Symbol:
    """Moré et al., problem 12."""
    t = 0.1 * one_to(10)
    return squares(exp(-t * a) - exp(-t * b) - c * (exp(-t) - exp(-10 * t)))


@fixed(-1.2, 1)
def cube(a: Symbol, b: Symbol) -> Symbol:
    """Buckley, problem 5."""
    return (a - 1) ** 2 + 100 * (b - a**3) ** 2


@fixed(1, 2, 0)
def engval2(a: Symbol, b: Symbol, c: Symbol) -> Symbol:
    """Buckley, problem 15."""
    spheres = squares(a**2 + b**2 + c**2 - 1, a**2 + b**2 + (c - 2) ** 2 - 1)
    cubic = a**3 + 3 * b**2 + (5 * c - a + 1) ** 2 - 36
    return spheres + squares(a + b + c - 1, a + b - c + 1, cubic)


@fixed(0, 0)
def expfit(a: Symbol, b: Symbol) -> Symbol:
    """Conn, Gould and Toint, LANCELOT, 1992."""
    t = one_to(10) / 4
    return squares(a * exp(b * t) - t)


@fixed(100, 0, 0)
def growthls(a: Symbol, b: Symbol, c: Symbol) -> Symbol:
    """N. Gould, 1991: a fit to the growth in Gaussian elimination with complete pivoting."""
    log_order = ca.log(DM([8, 9, 10, 11, 12, 13, 14, 15, 16, 18, 20, 25]))
    growth = DM([8, 8.4305, 9.5294, 10.4627, 12, 13.0205, 14.5949, 16.1078, 18.0596, 20.4569,
                 24.25, 32.9863])  # fmt: skip
    return squares(a * exp(log_order * (b + c * log_order)) - growth)


@fixed(-5, -7)
def hairy(a: Symbol, b: Symbol) -> Symbol:
    """Ph. Toint."""
    fur = (sin(7 * a) * cos(7 * b)) ** 2
    return 30 * fur + 100 * (sqrt(0.01 + (a - b) ** 2) + sqrt(0.01 + a**2))


@fixed(1, -1, 0)
def hatfldd(a: Symbol, b: Symbol, c: Symbol) -> Symbol:
    """Hatfield Polytechnic, The OPTIMA user manual, 1989, page 35."""
    t = DM([0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.75, 0.8, 0.85, 0.9])
    z = DM([1.751, 1.561, 1.391, 1.239, 1.103, 0.981, 0.925, 0.8721, 0.8221, 0.7748])
    return squares(exp(t * c) - a * exp(t * b) + z)


@fixed(1, -1, 0)
def hatflde(a: Symbol, b: Symbol, c: Symbol) -> Symbol:
    """Hatfield Polytechnic, The OPTIMA user manual, 1989, page 37."""
    t = (5 + one_to(21)) / 20
    z = DM([1.561, 1.473, 1.391, 1.313, 1.239, 1.169, 1.103, 1.04, 0.981, 0.925, 0.8721, 0.8221,
            0.7748, 0.73, 0.6877, 0.6477, 0.6099, 0.5741, 0.5403, 0.5084, 0.4782])  # fmt: skip
    return squares(exp(t * c) - a * exp(t * b) + z)


@fixed(0, 1, 0, 1, 1, 1, 1, 1)
def heart8ls(*x: Symbol) -> Symbol:
    """Dennis, Gay and Vu, A new nonlinear equations test problem, 1983."""
    a, b, c, d, t, u, v, w = x
    # The real and imaginary parts of (a + ic)(t + iv)^k + (b + id)(u + iw)^k, for k = 0 to 3.
    total = 0
    for real, imaginary in (-0.69, -0.044), (-1.57, -1.31), (-2.65, 2.0), (-12.6, 9.48):
        total += squares(a + b - real, c + d - imaginary)
        a, c, b, d = a * t - c * v, a * v + c * t, b * u - d * w, b * w + d * u
    return total


@fixed(-1, 0, 0)
def helix(a: Symbol, b: Symbol, c: Symbol) -> Symbol:
    """Moré et al., problem 7. CUTEst rounds 1/(2π) to eight digits."""
    turns = 0.15915494 * ca.atan2(b, a)
    return 100 * squares(c - 10 * turns, sqrt(a**2 + b**2) - 1) + c**2


@fixed(0.5, 0.5)
def himmelbg(a: Symbol, b: Symbol) -> Symbol:
    """Himmelblau, Applied nonlinear programming, 1972, problem 33."""
    return (2 * a**2 + 3 * b**2) * exp(-a - b)


@fixed(-506, -506.2)
def humps(a: Symbol, b: Symbol) -> Symbol:
    """Ph. Toint, 1997."""
    return (sin(20 * a) * sin(20 * b)) ** 2 + 0.05 * (a**2 + b**2)


@fixed(0.25, 0.39, 0.415, 0.39)
def kowosb(a: Symbol, b: Symbol, c: Symbol, d: Symbol) -> Symbol:
    """Moré et al., problem 15."""
    u = DM([4, 2, 1, 0.5, 0.25, 0.167, 0.125, 0.1, 0.0833, 0.0714, 0.0624])
    y = DM([0.1957, 0.1947, 0.1735, 0.16, 0.0844, 0.0627, 0.0456, 0.0342, 0.0323, 0.0235, 0.0246])
    return squares(a * (u**2 + u * b) / (u**2 + u * c + d) - y)


@fixed(4.712389, -1)
def sineval(a: Symbol, b: Symbol) -> Symbol:
    """Xiao and Zhou, Non-monotone trust region methods with curvilinear path, 1992, problem 4.2."""
    return 1000 * (b - sin(a)) ** 2 + a**2 / 4


@fixed(10, 10)
def snail(a: Symbol, b: Symbol) -> Symbol:
    """J. Engels."""
    r = sqrt(a**2 + b**2)
    return r**2 / (1 + r**2) * (1 + r * (1.5 - 0.5 * cos(r - ca.atan2(b, a))))
