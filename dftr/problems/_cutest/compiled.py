"""Turn a formula into fast functions of arrays, each one differentiated when first called."""

import threading
from collections.abc import Callable
from functools import cached_property, lru_cache
from typing import Any

import casadi as ca
import numpy as np
from scipy import sparse

from dftr._types import Matrix, Vector
from dftr.problems._cutest import chained, coupled, fixed_size  # noqa: F401  (they fill FORMULAS)
from dftr.problems._cutest.formula import FORMULAS, Symbol

# Calls go through shared buffers, and CasADi's expressions are not thread-safe either.
_LOCK = threading.Lock()


class Compiled:
    """The value and exact derivatives of one problem at one size.

    CasADi's ordinary call spends tens of microseconds converting arguments. Here it reads and
    writes fixed buffers instead, and callers get copies.
    """

    def __init__(self, name: str, n: int) -> None:
        self.name, self.n = name, n
        self._x, self._v, self._result = np.zeros((3, n))
        self._buffers: list[Any] = []  # a trigger does not keep its buffer alive

    def __reduce__(self) -> tuple[Any, ...]:
        return compiled, (self.name, self.n)

    def fun(self, x: Vector) -> float:
        """Return the value at x."""
        with _LOCK:
            self._x[:] = self._checked(x)
            self._run_fun()
            return self._result.item(0)

    def jac(self, x: Vector) -> Vector:
        """Return the gradient at x."""
        with _LOCK:
            self._x[:] = self._checked(x)
            self._run_jac()
            return self._result.copy()

    def hessp(self, x: Vector, v: Vector) -> Vector:
        """Return the product of the Hessian at x with v."""
        with _LOCK:
            self._x[:], self._v[:] = self._checked(x), self._checked(v)
            self._run_hessp()
            return self._result.copy()

    def hess(self, x: Vector) -> Matrix:
        """Return the Hessian at x as a dense array."""
        with _LOCK:
            self._x[:] = self._checked(x)
            run, entries, rows, columns = self._upper_hessian
            run()
            hessian = np.zeros((self.n, self.n))
            hessian[rows, columns] = hessian[columns, rows] = entries
            return hessian

    def sparsity(self) -> sparse.csr_array:
        """Return the Hessian's structural nonzeros, in both triangles."""
        with _LOCK:
            x, _, _, gradient = self._graph
            rows, columns = ca.jacobian_sparsity(gradient, x).get_triplet()
        return sparse.csr_array((np.ones(len(rows), bool), (rows, columns)), (self.n, self.n))

    def _checked(self, vector: Vector) -> Vector:
        vector = np.asarray(vector)
        if vector.shape != (self.n,):
            raise ValueError(f"{self.name} takes vectors of shape ({self.n},), not {vector.shape}")
        if vector.dtype.kind == "c":  # dropping the imaginary part would spoil a complex step
            raise TypeError(f"{self.name} takes real vectors, not complex ones")
        return vector

    @cached_property
    def _graph(self) -> tuple[Symbol, Symbol, Symbol, Symbol]:
        formula = FORMULAS[self.name]
        kind = ca.SX if formula.scalar_graph else ca.MX
        x, v = kind.sym("x", self.n), kind.sym("v", self.n)
        value = formula.value(x)
        return x, v, value, ca.gradient(value, x)

    def _bind(self, expression: Symbol, result: Vector) -> Callable[[], None]:
        """Return a call that evaluates the expression at the buffers and fills `result`."""
        x, v, _, _ = self._graph
        function: Any = ca.Function("f", [x, v], [expression])
        buffer, trigger = function.buffer()
        buffer.set_arg(0, self._x.data)
        buffer.set_arg(1, self._v.data)
        buffer.set_res(0, result.data)
        self._buffers.append(buffer)
        return trigger

    @cached_property
    def _run_fun(self) -> Callable[[], None]:
        _, _, value, _ = self._graph
        return self._bind(value, self._result)

    @cached_property
    def _run_jac(self) -> Callable[[], None]:
        _, _, _, gradient = self._graph
        return self._bind(ca.densify(gradient), self._result)

    @cached_property
    def _run_hessp(self) -> Callable[[], None]:
        x, v, _, gradient = self._graph
        return self._bind(ca.densify(ca.jtimes(gradient, x, v)), self._result)

    @cached_property
    def _upper_hessian(self) -> tuple[Callable[[], None], Vector, Any, Any]:
        x, _, _, gradient = self._graph
        upper = ca.triu(ca.jacobian(gradient, x, {"symmetric": True}))
        entries = np.zeros(upper.nnz())
        rows, columns = np.array(upper.sparsity().get_triplet())
        return self._bind(upper, entries), entries, rows, columns


@lru_cache(maxsize=128)
def compiled(name: str, n: int) -> Compiled:
    """Return this process's copy of a problem, so that a worker differentiates it only once."""
    return Compiled(name, n)
