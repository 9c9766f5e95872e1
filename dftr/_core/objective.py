"""The one place that calls the user's function and derivatives."""

import math
import time
from collections.abc import Callable, Iterable
from contextvars import ContextVar, copy_context
from typing import Any

import numpy as np
from scipy.sparse import issparse
from scipy.sparse.linalg import LinearOperator

from dftr._checks import real_array
from dftr._core.result import Status, Stop
from dftr._core.variables import Variables
from dftr._types import Matrix, Vector

_IN_USER_CODE = ContextVar("in_user_code", default=False)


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
        self._penalty = math.nan
        self.nested = _IN_USER_CODE.get()
        self._deadline, self._timed = time.monotonic() + max_time, max_time < math.inf
        self._paired: dict[str, tuple[Vector, Vector]] = {}
        self._hess_point: Vector | None = None
        self._hess_value: Any = None
        # Solvers silence NumPy's warnings; user code runs with the caller's own settings.
        self.as_user = copy_context().run
        self.as_user(_IN_USER_CODE.set, True)

    def __call__(self, x: Vector) -> float:
        """Return f(x), or +inf where it is not finite."""
        value = self._call(x)
        if self.jac is True:
            return self._accept(x, *self._pair(value))
        return self._accept(x, float(value) if isinstance(value, float) else as_scalar(value))

    def batch(self, points: Iterable[Vector]) -> Vector:
        """Return f at points that do not depend on each other's values."""
        value = self.__call__  # quicker than calling the instance
        return np.array([value(x) for x in points])

    def complex_batch(self, points: Iterable[Vector]) -> Vector:
        """Return f at complex points that do not depend on each other's values."""
        return np.array([as_complex(self._call(x)) for x in points])

    def gradient(self, x: Vector) -> Vector:
        """Return the user's gradient."""
        self.njev += 1
        if self.jac is not True:
            return self.variables.gradient_to_solver(self._derivative("jac", x))
        for point, gradient in self._paired.values():
            if point is x:
                return gradient
        self(x)
        return self._paired["last"][1]

    def hessian(self, x: Vector) -> Matrix:
        """Return the user's Hessian as a dense symmetric matrix."""
        self.nhev += 1
        matrix = self._derivative("hess", x).reshape(self.variables.size, -1)
        return self.variables.hessian_to_solver((matrix + matrix.T) / 2)

    def product(self, x: Vector, v: Vector) -> Vector:
        """Return a Hessian-vector product, by ``hessp`` or else with what ``hess`` returns."""
        self.nhvp += 1
        if not self.hessp and x is not self._hess_point:
            self.nhev += 1
            self._hess_point, self._hess_value = x, None
        return self.variables.gradient_to_solver(self._derivative("hessp", x, v))

    def best(self) -> tuple[Vector, float]:
        """Return the best point and its value, or the start if no value was finite."""
        return self.best_x, self.best_f if self.best_f < math.inf else self.last_value

    def best_known(self) -> tuple[Vector, float]:
        """Return the answer of a run that is cut short. A method must use `best` instead."""
        return self.best()

    def forget_lower_values(self, x: Vector, f: float) -> None:
        """Make this the best point, because only noise made the lower values low."""
        self.best_x, self.best_f = x, f

    def count_as_undefined(self, least: float) -> None:
        """From now on, take every value from `least` up for a penalty that means "undefined"."""
        self._penalty = least

    def seconds_left(self) -> float:
        """Return the time until `max_time`, which may be infinite or negative."""
        return self._deadline - time.monotonic()

    def _call(self, x: Vector) -> Any:
        if self.nfev >= self.maxfev:
            raise self._out_of_evaluations()
        if self._timed and self.nfev:
            self._check_time()
        self.nfev += 1
        if self.args:
            return self.as_user(self.fun, self.variables.to_user(x), *self.args)
        return self.as_user(self.fun, self.variables.to_user(x))

    def _accept(self, x: Vector, f: float, gradient: Vector | None = None) -> float:
        self.last_value = f
        if gradient is not None:
            self._paired["last"] = x, self.variables.gradient_to_solver(gradient)
        if not math.isfinite(f) or f >= self._penalty:
            return math.inf
        if f < self.best_f:
            self.best_x, self.best_f = x, f
            if gradient is not None:
                self._paired["best"] = self._paired["last"]
        return f

    def _derivative(self, name: str, x: Vector, v: Vector | None = None) -> Vector:
        self._check_time()
        direction = None if v is None else self.variables.direction_to_user(v)
        return self._user_derivative(name, self.variables.to_user(x), direction)

    def _user_derivative(self, name: str, x: Vector, v: Vector | None) -> Vector:
        """Call ``jac``, ``hess`` or ``hessp``, and return its checked value as a flat array."""
        direction = () if v is None else (v,)
        if name == "hessp" and not self.hessp:
            return self._vector("hess", self.as_user(self._kept_hessian(x).dot, *direction))
        value = self.as_user(getattr(self, name), x, *direction, *self.args)
        return self._matrix(value).ravel() if name == "hess" else self._vector(name, value)

    def _kept_hessian(self, x: Vector) -> Any:
        """Call ``hess`` once for all the products at x. What is sparse or an operator stays so."""
        if self._hess_value is None:
            assert self.hess
            value = self._square(self.as_user(self.hess, x, *self.args))
            self._hess_value = value if isinstance(value, LinearOperator) else (value + value.T) / 2
        return self._hess_value

    def _check_time(self) -> None:
        if self._timed and time.monotonic() >= self._deadline:
            raise self._out_of_time()

    def _out_of_time(self) -> Stop:
        return Stop(Status.MAX_TIME, f"Stopped at max_time = {self.max_time:g} seconds.")

    def _out_of_evaluations(self) -> Stop:
        return Stop(Status.MAX_EVALUATIONS, f"Stopped at maxfev = {self.maxfev} evaluations.")

    def _pair(self, pair: Any) -> tuple[float, Vector]:
        value, gradient = as_pair(pair)
        return as_scalar(value), self._vector("jac", gradient)

    def _vector(self, name: str, value: Any) -> Vector:
        vector, n = real_array(f"The value of {name}", value), self.variables.size
        if vector.size != n:
            raise ValueError(
                f"{name} must return a vector of length {n}, like x0, but returned shape "
                f"{vector.shape}."
            )
        return vector.reshape(n)

    def _matrix(self, value: Any) -> Matrix:
        matrix = self._square(value)
        if isinstance(matrix, np.ndarray):
            return matrix
        return real_array("The value of hess", matrix @ np.eye(matrix.shape[1]))

    def _square(self, value: Any) -> Any:
        if not (issparse(value) or isinstance(value, LinearOperator)):
            value = real_array("The value of hess", value)
        n = self.variables.size
        if value.shape != (n, n) and not math.prod(value.shape) == n == 1:
            raise ValueError(f"hess must return shape ({n}, {n}), but returned {value.shape}.")
        return value


def as_scalar(value: Any) -> float:
    """Return the one real number in what the user's function returned."""
    if isinstance(value, float):
        return float(value)
    return _only(real_array("The value of fun", value))


def as_complex(value: Any) -> complex:
    """Return the one complex number in what the user's function returned."""
    if not np.iscomplexobj(value):
        raise TypeError("The complex step needs a fun that returns a complex value at complex x.")
    return _only(np.asarray(value, dtype=complex))


def as_pair(value: Any) -> tuple[Any, Any]:
    """Return the two parts of what the user's function returned with ``jac=True``."""
    if not isinstance(value, tuple | list) or len(value) != 2:
        raise TypeError("With jac=True, fun must return the pair (value, gradient).")
    return value[0], value[1]


def _only(array: Vector) -> Any:
    if array.size != 1:
        raise ValueError(f"fun must return a scalar, but returned shape {array.shape}.")
    return array.item()
