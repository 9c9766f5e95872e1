"""The record that describes a test problem."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

from dftr._checks import finite_vector, require_callable
from dftr._types import Function, Matrix, Vector


@dataclass(frozen=True, eq=False)
class Problem:
    """A function to minimize, its standard start and the derivatives that are known.

    Attributes
    ----------
    name : str
        The problem's name in its collection.
    x0 : ndarray
        The standard starting point. Any sequence of finite numbers may be given.
    fun, jac, hess, hessp : callable
        The value, gradient, Hessian and Hessian-vector product, called as `dftr.minimize`
        calls them. A derivative that the collection does not give is None.
    sparsity : sparse array or None
        The structural nonzeros of the Hessian.
    """

    name: str
    x0: Vector = field(repr=False)
    fun: Function = field(repr=False)
    jac: Callable[[Vector], Vector] | None = field(default=None, repr=False)
    hess: Callable[[Vector], Matrix] | None = field(default=None, repr=False)
    hessp: Callable[[Vector, Vector], Vector] | None = field(default=None, repr=False)
    sparsity: Any = field(default=None, repr=False)

    def __post_init__(self) -> None:
        object.__setattr__(self, "x0", finite_vector("x0", self.x0))
        for role in "fun", "jac", "hess", "hessp":
            if role == "fun" or getattr(self, role) is not None:
                require_callable(role, getattr(self, role))

    @property
    def n(self) -> int:
        """The number of variables."""
        return self.x0.size
