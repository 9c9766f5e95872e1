"""The CUTEst problems of Song (2022), by name and by set."""

import csv
from typing import Any

from dftr._checks import count, one_of
from dftr._data import data_path
from dftr.problems.problem import Problem

_TABLES = {"very-small": "B.1", "sparse": "B.2", "small": "B.3"}
# Two printed rows name no CUTEst problem as they stand. FMINSURF's variables form a square grid.
_READINGS = {("EDENSCH10", 10): ("EDENSCH", 10), ("FMINSURF", 15): ("FMINSURF", 16)}


class CutestProblem(Problem):
    """A problem whose `sparsity` may be given as a function, to be called when first read."""

    @property
    def sparsity(self) -> Any:
        """The structural nonzeros of the Hessian."""
        if callable(self.__dict__["sparsity"]):
            self.__dict__["sparsity"] = self.__dict__["sparsity"]()
        return self.__dict__["sparsity"]

    @sparsity.setter
    def sparsity(self, pattern: Any) -> None:
        self.__dict__["sparsity"] = pattern


def cutest(name: str, n: int | None = None) -> Problem:
    """Return a CUTEst problem with exact derivatives. Needs CasADi, from the ``book`` extra.

    Parameters
    ----------
    name : str
        The name of a problem in one of the sets of `cutest_set`, in any case.
    n : int, optional
        The number of variables: any that the problem's definition allows. The default is the
        first size at which the sets list it.

    Returns
    -------
    Problem
        `hess` gives a dense array, and `sparsity` is a symmetric sparse array of booleans.
        Each derivative is built when first called. The functions return new arrays, give inf or
        NaN silently on overflow, pickle in a few bytes, and take turns if threads share them.
        NONSCOMP and PENTDI come without their bounds.

    Examples
    --------
    >>> problem = cutest("TRIDIA", 4)
    >>> problem.fun(problem.x0)
    9.0
    """
    try:
        from dftr.problems._cutest.compiled import FORMULAS, compiled
    except ModuleNotFoundError as error:
        if error.name != "casadi":
            raise
        message = "The CUTEst problems need CasADi: install dftr with its `book` extra, dftr[book]"
        raise ModuleNotFoundError(message, name="casadi") from error

    key = one_of("CUTEst problem", str(name).upper(), sorted(FORMULAS))
    formula = FORMULAS[key]
    if n is None:
        n = next((size for _, listed, size in _rows() if listed == key), formula.least)
    n = count("n", n, 1)
    if not formula.allows(n):
        raise ValueError(f"{key} needs {formula.sizes()}; got n = {n}")
    f = compiled(key, n)
    return CutestProblem(key, formula.x0(n), f.fun, f.jac, f.hess, f.hessp, f.sparsity)


def cutest_set(name: str) -> list[Problem]:
    """Return one of the three test sets of Song (2022), in the order printed.

    Parameters
    ----------
    name : {"very-small", "sparse", "small"}
        Table B.1 (48 problems), B.2 (12) or B.3 (26). Table B.1's "EDENSCH10" is read as EDENSCH,
        and its FMINSURF with 15 variables as the 4 by 4 grid.

    Returns
    -------
    list of Problem
        As `cutest` gives them. A name can occur at two sizes, so tell problems by name and `n`.
    """
    wanted = _TABLES[one_of("CUTEst set", name, _TABLES)]
    return [cutest(listed, n) for table, listed, n in _rows() if table == wanted]


def _rows() -> list[tuple[str, str, int]]:
    """Return the table, name and size of every row of Tables B.1 to B.3."""
    with data_path("published", "song-2022-problem-sets.csv").open(encoding="utf-8") as file:
        rows = [(row["table"], (row["name"], int(row["n"]))) for row in csv.DictReader(file)]
    return [(table, *_READINGS.get(printed, printed)) for table, printed in rows]
