"""How a CUTEst problem is written down: a CasADi expression, a start and the sizes it allows.

The definitions are those of CUTEst (Gould, Orban and Toint) as S2MPJ (Gratton and Toint)
renders them, quirks included. S2MPJ lacks BOX, BOXPOWER, BROYDN7D, DQDRTIC, SROSENBR and TESTQUAD.
Each docstring repeats the credit that the collection gives, with these short forms:

Buckley
    A. R. Buckley, Test functions for unconstrained minimization, 1989.
Conn et al.
    A. R. Conn, N. I. M. Gould, M. Lescrenier and Ph. L. Toint, Performance of a multifrontal
    scheme for partially separable optimization, 1988.
Li
    G. Li, The secant/finite difference algorithm for solving sparse nonlinear systems of
    equations, 1990.
Moré et al.
    J. J. Moré, B. S. Garbow and K. E. Hillstrom, Testing unconstrained optimization software, 1981.
Toint (1978)
    Ph. L. Toint, Some numerical results using a sparse matrix updating formula in unconstrained
    optimization.
Toint (1983)
    Ph. L. Toint, Test problems for partially separable optimization and results for the routine
    PSPMIN.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, TypeAlias

import casadi as ca
import numpy as np

from dftr._types import Vector

Symbol: TypeAlias = Any  # a CasADi scalar or column
Expression: TypeAlias = Callable[..., Symbol]
Start: TypeAlias = float | Sequence[float] | Callable[[int], Vector]


@dataclass(frozen=True)
class Formula:
    """One problem, for each n among least, least + step, ..., most."""

    value: Expression
    start: Start  # a function of n, or numbers that repeat until they fill the vector
    least: int = 2
    step: int = 1
    most: float = math.inf
    square: bool = False  # the variables form a square matrix
    scalar_graph: bool = True  # False keeps each operation on a dense matrix whole

    def x0(self, n: int) -> Vector:
        """Return the standard start."""
        return np.resize(self.start(n) if callable(self.start) else self.start, n).astype(float)

    def allows(self, n: int) -> bool:
        """Say whether the problem is defined for n variables."""
        in_range = self.least <= n <= self.most and (n - self.least) % self.step == 0
        return in_range and (not self.square or math.isqrt(n) ** 2 == n)

    def sizes(self) -> str:
        """Describe the sizes allowed, for an error message."""
        if self.least == self.most:
            return f"n = {self.least}"
        if self.square:
            return f"a square n of at least {self.least}"
        first_three = ", ".join(str(self.least + k * self.step) for k in range(3))
        return f"n = {first_three}, ..." + (f", {self.most}" if self.most < math.inf else "")


FORMULAS: dict[str, Formula] = {}


def scalable(start: Start, **details: Any) -> Callable[[Expression], Expression]:
    """Register a function of the whole vector under its name in capitals."""

    def register(value: Expression) -> Expression:
        FORMULAS[value.__name__.upper()] = Formula(value, start, **details)
        return value

    return register


def fixed(*start: float) -> Callable[[Expression], Expression]:
    """Register a function that takes each of its few variables as an argument."""

    def register(value: Expression) -> Expression:
        FORMULAS[value.__name__.upper()] = Formula(
            lambda x: value(*ca.vertsplit(x)), start, least=len(start), most=len(start)
        )
        return value

    return register


def one_to(n: int) -> Symbol:
    """Return the column 1, 2, ..., n."""
    return ca.DM(np.arange(1.0, n + 1))


def squares(*residuals: Symbol) -> Symbol:
    """Return the sum of the squares of every entry of every argument."""
    return sum(ca.sumsqr(residual) for residual in residuals)


def neighbours(x: Symbol) -> tuple[Symbol, Symbol]:
    """Return the columns x[i - 1] and x[i + 1], with zeros beyond the ends."""
    padded = ca.vertcat(0, x, 0)
    return padded[:-2], padded[2:]
