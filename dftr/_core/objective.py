"""The one place that calls the user's function and derivatives."""

import math
import time
from collections.abc import Callable, Iterable
from contextvars import copy_context
from typing import Any

import numpy as np
from scipy.sparse import issparse
from scipy.sparse.linalg import LinearOperator

from dftr._checks import real_array
from dftr._core.result import Status, Stop
from dftr._core.variables import Variables
from dftr._types import Matrix, Vector


class Objective:
    """Counts the calls, keeps the budgets and remembers the best point.

    Solvers see a function of their own variables that is +inf wherever the user's is not finite,
    so that any comparison rejects such a point. User code gets arrays that it may overwrite, and
    what it returns is copied.
    """

    def __init__(
        self,
        fun: Callable[..., Any],
        variables: Variables,
        args: tuple[Any, ...] = (),
        *,
        jac: Any = None,
        hess: Callable[..., Any] | None = None,
        hessp: Callable[..., Any] | None = None,
        maxfev: float = math.inf,
        max_time: float = math.inf,
    ) -> None:
        self.fun, self.jac, self.hess, self.hessp, self.args = fun, jac, hess, hessp, args
        self.variables, self.maxfev, self.max_time = variables, maxfev, max_time
        self.nfev = self.njev = self.nhev = self.nhvp = 0
        self.best_x, self.best_f = variables.start, math.inf
        self.last_value = math.nan
        self._deadline = time.monotonic() + max_time
        self._paired: dict[str, tuple[Vector, Vector]] = {}
        # Solvers silence NumPy's warnings; user code runs with the caller's own settings.
        self.as_user = copy_context().run

    def __call__(self, x: Vector) -> float:
        """Return f(x), or +inf where it is not finite."""
        value = self._call(x)
        if self.jac is True:
            value = self._keep_gradient(x, value)
        f = self.last_value = float(value) if isinstance(value, float) else as_scalar(value)
        if not math.isfinite(f):
            return math.inf
        if f < self.best_f:
            self.best_x, self.best_f = x, f
            if self.jac is True:
                self._paired["best"] = self._paired["last"]
        return f

    def batch(self, points: Iterable[Vector]) -> Vector:
        """Return f at points that do not depend on each other's values."""
        return np.array([self(x) for x in points])

    def complex_value(self, x: Any) -> complex:
        """Return f at a complex point, for the complex step."""
        return np.asarray(self._call(x)).item()

    def gradient(self, x: Vector) -> Vector:
        """Return the user's gradient."""
        self.njev += 1
        if self.jac is not True:
            return self._vector("jac", self._derivative(self.jac, x))
        for point, gradient in self._paired.values():
            if point is x:
                return gradient
        self(x)
        return self._paired["last"][1]

    def hessian(self, x: Vector) -> Matrix:
        """Return the user's Hessian as a dense symmetric matrix."""
        self.nhev += 1
        n, value = self.variables.size, self._derivative(self.hess, x)
        if issparse(value) or isinstance(value, LinearOperator):
            value = value @ np.eye(value.shape[1])
        matrix = real_array("The value of hess", value)
        if matrix.shape != (n, n) and not matrix.size == n == 1:
            raise ValueError(f"hess must return shape ({n}, {n}), but returned {matrix.shape}.")
        matrix = matrix.reshape(n, n)
        return self.variables.hessian_to_solver((matrix + matrix.T) / 2)

    def product(self, x: Vector, v: Vector) -> Vector:
        """Return the user's Hessian-vector product."""
        self.nhvp += 1
        direction = self.variables.direction_to_user(v)
        return self._vector("hessp", self._derivative(self.hessp, x, direction))

    def _call(self, x: Vector) -> Any:
        if self.nfev >= self.maxfev:
            raise Stop(Status.MAX_EVALUATIONS, f"Stopped at maxfev = {self.maxfev} evaluations.")
        if self.nfev:
            self._check_time()
        self.nfev += 1
        return self.as_user(self.fun, self.variables.to_user(x), *self.args)

    def _derivative(self, function: Any, x: Vector, *direction: Vector) -> Any:
        self._check_time()
        return self.as_user(function, self.variables.to_user(x), *direction, *self.args)

    def _check_time(self) -> None:
        if time.monotonic() > self._deadline:
            raise Stop(Status.MAX_TIME, f"Stopped at max_time = {self.max_time:g} seconds.")

    def _keep_gradient(self, x: Vector, pair: Any) -> Any:
        if not isinstance(pair, tuple | list) or len(pair) != 2:
            raise TypeError("With jac=True, fun must return the pair (value, gradient).")
        self._paired["last"] = x, self._vector("jac", pair[1])
        return pair[0]

    def _vector(self, name: str, value: Any) -> Vector:
        vector, n = real_array(f"The value of {name}", value), self.variables.size
        if vector.size != n:
            raise ValueError(
                f"{name} must return a vector of length {n}, like x0, but returned shape "
                f"{vector.shape}."
            )
        return self.variables.gradient_to_solver(vector.reshape(n))


def as_scalar(value: Any) -> float:
    """Return the one real number in what the user's function returned."""
    array = real_array("The value of fun", value)
    if array.size != 1:
        raise ValueError(f"fun must return a scalar, but returned shape {array.shape}.")
    return array.item()
