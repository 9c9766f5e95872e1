"""Scalable CUTEst problems whose terms each join a few variables. `formula` lists the credits."""

from functools import partial

import casadi as ca
import numpy as np
from casadi import DM, cos, exp, sin, sum1

from dftr.problems._cutest.formula import (
    FORMULAS,
    Formula,
    Symbol,
    neighbours,
    one_to,
    scalable,
    squares,
)


@scalable(1)
def arwhead(x: Symbol) -> Symbol:
    """Conn et al., problem 55."""
    return sum1((x[:-1] ** 2 + x[-1] ** 2) ** 2 - 4 * x[:-1] + 3)


@scalable(1, least=5)
def bdqrtic(x: Symbol) -> Symbol:
    """Conn et al., problem 61."""
    s = x**2
    return squares(3 - 4 * x[:-4], s[:-4] + 2 * s[1:-3] + 3 * s[2:-2] + 4 * s[3:-1] + 5 * s[-1])


@scalable(0)
def box(x: Symbol) -> Symbol:
    """N. Gould."""
    return squares(x + x[0], x + x[-1], x + x[x.numel() // 2 - 1]) + sum1(x**4 - x / 2)


@scalable(0.99, least=3)
def boxpower(x: Symbol) -> Symbol:
    """N. Gould."""
    return squares(x[0], x[0] + x[1:-1] + x[-1]) + x[-1] ** 20


@scalable(1, step=2)
def broydn7d(x: Symbol) -> Symbol:
    """Toint (1978)."""
    before, after = neighbours(x)
    half = x.numel() // 2
    residuals = ca.vertcat(1 - before - 2 * after + (3 - 2 * x) * x, x[:half] + x[half:])
    return sum1(ca.fabs(residuals) ** (7 / 3))


@scalable(1, least=7)
def brybnd(x: Symbol) -> Symbol:
    """Moré et al., problem 31. In the middle rows CUTEst trades some squares for cubes."""
    n, total = x.numel(), 0
    for i in range(n):
        own, earlier = (2, 3) if 5 <= i < n - 2 else (3, 2)
        residual = 2 * x[i] + 5 * x[i] ** own
        residual -= sum(x[j] + x[j] ** earlier for j in range(max(i - 5, 0), i))
        total += (residual - (x[i + 1] + x[i + 1] ** 2 if i + 1 < n else 0)) ** 2
    return total


@scalable(-1, most=50)
def chnrosnb(x: Symbol) -> Symbol:
    """Toint (1978)."""
    alpha = DM([1.25, 1.4, 2.4, 1.4, 1.75, 1.2, 2.25, 1.2, 1, 1.1, 1.5, 1.6, 1.25, 1.25, 1.2, 1.2,
                1.4, 0.5, 0.5, 1.25, 1.8, 0.75, 1.25, 1.4, 1.6, 2, 1, 1.6, 1.25, 2.75, 1.25, 1.25,
                1.25, 3, 1.5, 2, 1.25, 1.4, 1.8, 1.5, 2.2, 1.4, 1.5, 1.25, 2, 1.5, 1.25, 1.4, 0.6,
                1.5])  # fmt: skip
    return squares(4 * alpha[1 : x.numel()] * (x[:-1] - x[1:] ** 2), x[1:] - 1)


@scalable(1)
def cosine(x: Symbol) -> Symbol:
    """N. Gould."""
    return sum1(cos(x[:-1] ** 2 - x[1:] / 2))


def dixmaan(x: Symbol, beta: float, gamma: float, power: int) -> Symbol:
    """Dixon and Maany, A family of test problems with sparse Hessians, 1988."""
    m = x.numel() // 3
    weight = (one_to(3 * m) / (3 * m)) ** power
    near = squares(x[:-1] * (x[1:] + x[1:] ** 2))
    far = squares(x[: 2 * m] * x[m:] ** 2) + sum1(weight[:m] * x[:m] * x[2 * m :])
    return 1 + sum1(weight * x**2) + beta * near + gamma * far


for _power, _letters in enumerate(["ABCD", "EFGH", "IJKL"]):
    for _letter, _beta in zip(_letters, [0, 0.0625, 0.125, 0.26], strict=True):
        _value = partial(dixmaan, beta=_beta, gamma=_beta or 0.125, power=_power)
        FORMULAS["DIXMAAN" + _letter] = Formula(_value, 2, least=3, step=3)


@scalable(-1, least=3)
def dixon3dq(x: Symbol) -> Symbol:
    """Buckley, problem 156."""
    return squares(x[0] - 1, x[1:-1] - x[2:], x[-1] - 1)


@scalable(3, least=3)
def dqdrtic(x: Symbol) -> Symbol:
    """Toint (1983), problem 22."""
    return squares(x[:-2]) + 100 * squares(x[1:-1], x[2:])


@scalable(2, least=1)
def dqrtic(x: Symbol) -> Symbol:
    """Buckley, problem 157."""
    return sum1((x - one_to(x.numel())) ** 4)


@scalable(8)
def edensch(x: Symbol) -> Symbol:
    """Li."""
    return 16 + squares((x[:-1] - 2) ** 2, (x[:-1] - 2) * x[1:], x[1:] + 1)


@scalable(2)
def engval1(x: Symbol) -> Symbol:
    """Toint (1983), problem 31."""
    return sum1((x[:-1] ** 2 + x[1:] ** 2) ** 2 - 4 * x[:-1] + 3)


@scalable(-1)
def extrosnb(x: Symbol) -> Symbol:
    """Toint (1983), problem 10."""
    return (x[0] - 1) ** 2 + 100 * squares(x[1:] - x[:-1] ** 2)


@scalable(lambda n: np.r_[-506.0, np.full(n - 1, -506.2)])
def genhumps(x: Symbol) -> Symbol:
    """Ph. Toint, 1997."""
    wave = sin(20 * x)
    return squares(wave[:-1] * wave[1:]) + 0.05 * squares(x[:-1], x[1:])


@scalable(4)
def liarwhd(x: Symbol) -> Symbol:
    """Li."""
    return 4 * squares(x**2 - x[0]) + squares(x - 1)


@scalable(lambda n: (t := np.arange(1, n + 1) / (n + 1)) * (t - 1))
def morebv(x: Symbol) -> Symbol:
    """Moré et al., problem 28."""
    h = 1 / (x.numel() + 1)
    before, after = neighbours(x)
    return squares(2 * x - before - after + h**2 / 2 * (x + h * one_to(x.numel()) + 1) ** 3)


@scalable(3)
def nonscomp(x: Symbol) -> Symbol:
    """M. Lescrenier's thesis, 1989, without its bounds."""
    return (x[0] - 1) ** 2 + 4 * squares(x[1:] - x[:-1] ** 2)


@scalable(0, least=4, step=2)
def pentdi(x: Symbol) -> Symbol:
    """Lin and Pang, Iterative methods for large convex quadratic programs, 1987; no bounds."""
    m = x.numel() // 2
    tail = sum(x[i] for i in range(m + 2, 2 * m))
    linear = -3 * x[0] + x[1] + x[m - 2] - 3 * x[m - 1] + 4 * x[m] + tail
    return 6 * squares(x) + sum1(x[:-2] * (x[2:] - 4 * x[1:-1])) + linear


@scalable([3, -1, 0, 1], least=4, step=4)
def powellsg(x: Symbol) -> Symbol:
    """Moré et al., problem 13."""
    a, b, c, d = (x[k::4] for k in range(4))
    return sum1((a + 10 * b) ** 2 + 5 * (c - d) ** 2 + (b - 2 * c) ** 4 + 10 * (a - d) ** 4)


@scalable(0.5)
def sparsine(x: Symbol) -> Symbol:
    """N. Gould, 1995."""
    n = x.numel()
    wave: Symbol = sin(x)
    mixed = sum(wave[[(k * i - 1) % n for i in range(1, n + 1)]] for k in (1, 2, 3, 5, 7, 11))
    return sum1(one_to(n) * mixed**2) / 2


@scalable([1.2, 1], step=2)
def srosenbr(x: Symbol) -> Symbol:
    """CUTEst's separable Rosenbrock function, whose start has +1.2 for the usual -1.2."""
    return 100 * squares(x[1::2] - x[::2] ** 2) + squares(x[::2] - 1)


@scalable(1, least=8)
def testquad(x: Symbol) -> Symbol:
    """CUTEst's diagonal quadratic with three clusters of eigenvalues and a spread of others."""
    q = x.numel() // 4
    runs = (1, 10, q), (499995, 500005, q), (999990, 1e6, q), (1, 1e6, x.numel() - 3 * q)
    return sum1(DM(np.concatenate([np.linspace(*run) for run in runs])) * x**2) / 2


@scalable(3, least=3)
def tointgss(x: Symbol) -> Symbol:
    """Toint (1983), problem 21."""
    bell = exp(-((x[:-2] - x[1:-1]) ** 2) / (0.1 + x[2:] ** 2))
    return sum1((10 / (x.numel() - 2) + x[2:] ** 2) * (2 - bell))


@scalable(0.1)
def tquartic(x: Symbol) -> Symbol:
    """Ph. Toint."""
    return squares(x[0] - 1, x[0] ** 2 - x[1:] ** 2)


@scalable(1)
def tridia(x: Symbol) -> Symbol:
    """Toint (1983), problem 8."""
    return (x[0] - 1) ** 2 + sum1(one_to(x.numel())[1:] * (2 * x[1:] - x[:-1]) ** 2)
