"""The MATLAB appendix of Alwasela (2023), with a switch for each departure from its algorithms.

Some of these runs are chaotic, so they use plain floats, exactly rounded sums and no powers, and
give the same bits on every machine. Only switching "ten passes" off brings in LAPACK.
"""

from collections.abc import Callable, Collection, Iterable, Iterator, Sequence
from math import fsum, inf, nan, sqrt
from operator import mul
from typing import NamedTuple, TypeAlias

from dftr._checks import count, one_of
from dftr.models.quadratic import Quadratic
from dftr.steps.secular import exact

Floats: TypeAlias = Sequence[float]
Rows: TypeAlias = Sequence[Floats]

DEPARTURES = {
    "coarse difference": "The difference step is 0.001/3, where a cube root seems to be meant.",
    "forgotten matrix": "Each update starts from the identity, which also makes the prediction.",
    "forgotten radius": "The radius stays 1; the CG driver uses 1/2 unless 0.1 < ρ ≤ 0.75.",
    "doubled step": "An accepted step is added a second time.",
    "untested step": "A new step is added at once, before it is tried from there.",
    "stale gradient": "The gradient is that of the last trial point, wherever x now is.",
    "stale step": "When the update is skipped, the old step is used again.",
    "CG sign": "The CG step length has rᵀd for rᵀr, which reverses its sign.",
    "CG boundary": "The quadratic for the boundary lacks the 2 in its middle term.",
    "CG tolerance": "CG stops at a residual of 1e-10, whatever the size of the gradient.",
    "ten passes": "The iterative solver makes ten passes from λ = 10, converged or not.",
    "identity model": "The iterative driver hands its solver the identity in place of the update.",
}
AS_PRINTED = frozenset(DEPARTURES)
APPENDIX = AS_PRINTED - {"identity model"}  # the reading that gives the published tables
INNER_LIMIT = 1000  # the listing reuses its outer cap, and this is the smallest in the tables


class Pass(NamedTuple):
    """The state at the top of pass k: the norms are of the gradient tested and the next step."""

    k: int
    x: Floats
    gradient_norm: float = nan
    step_norm: float = nan


def valley(x: Floats) -> float:
    """Return 100(x₁ − x₂)⁶ + 10(x₃ − 1)⁸ + (x₁ − 4)⁴."""
    a, b, c = x[0] - x[1], x[2] - 1, x[0] - 4
    a, b, c = a * a, b * b, c * c
    return 100 * (a * a * a) + 10 * ((b * b) * (b * b)) + c * c


def quartic(x: Floats) -> float:
    """Return Σ(i − xᵢ)⁴."""
    squares = [(i - value) * (i - value) for i, value in enumerate(x, 1)]
    return _dot(squares, squares)


PROBLEMS: dict[str, tuple[Callable[[Floats], float], Floats]] = {
    "valley from (2, 2, 0)": (valley, [2.0, 2.0, 0.0]),
    "valley from 0": (valley, [0.0] * 3),
    "quartic, n = 10": (quartic, [0.0] * 10),
    "quartic, n = 20": (quartic, [0.0] * 20),
}


def passes(
    fun: Callable[[Floats], float],
    x0: Iterable[float],
    solver: str,
    departures: Collection[str] = APPENDIX,
) -> Iterator[Pass]:
    """Yield the passes of the appendix's driver, until its arithmetic breaks down.

    Parameters
    ----------
    fun : callable
        The objective, which is given a list.
    x0 : iterable of float
        The start.
    solver : {"CG", "iterative"}
        The solver of the subproblem.
    departures : collection of str
        The keys of `DEPARTURES` that are switched on. With none, this is Algorithm 5.4 or 5.5.
    """
    on = {one_of("departure", name, DEPARTURES) for name in departures}
    solve = cg_step if one_of("solver", solver, ["CG", "iterative"]) == "CG" else iterative_step
    h = 0.001 / 3 if "coarse difference" in on else 6e-6
    x = [float(value) for value in x0]
    identity = [[float(i == j) for j in range(len(x))] for i in range(len(x))]
    B, radius, g, k = identity, 1.0, _gradient(fun, x, h), 1
    try:
        s = solve(B, g, radius, on)
        while (size := _norm(g)) < inf:
            yield Pass(k, x, size, _norm(s))
            trial = _add(x, 1, s)
            g_trial, Bs = _gradient(fun, trial, h), _times(B, s)
            predicted = -(_dot(g, s) + _dot(s, Bs) / 2)
            ratio = (fun(x) - fun(trial)) / predicted if predicted else nan
            v = _add(_add(g_trial, -1, g), -1, Bs)
            if ratio > 1e-3:
                x = _add(trial, 1, s) if "doubled step" in on else trial
            g = g_trial if "stale gradient" in on or x is trial else _gradient(fun, x, h)

            if "forgotten radius" in on:
                radius = 0.5 if solver == "CG" and not 0.1 < ratio <= 0.75 else 1.0
            elif not ratio >= 0.1:
                radius /= 2
            elif ratio > 0.75 and _norm(s) > 0.8 * radius:
                radius *= 2

            model, vs = B, _dot(v, s)
            if update := abs(vs) >= 1e-8 * (_norm(s) * _norm(v)) and vs != 0:
                model = [
                    [b + vi * vj / vs for b, vj in zip(row, v, strict=True)]
                    for row, vi in zip(B, v, strict=True)
                ]
            if "forgotten matrix" not in on:
                B = model
            if "identity model" in on and solver == "iterative":
                model = identity
            if update or "stale step" not in on:
                s = solve(model, g, radius, on)
                if "untested step" in on:
                    x = _add(x, 1, s)
                    g = g if "stale gradient" in on else _gradient(fun, x, h)
            k += 1
    except (ArithmeticError, ValueError):  # where MATLAB would go on with NaN
        return


def finish(run: Iterable[Pass], tolerance: float, cap: int) -> Pass:
    """Return what the listing returns: the first pass within the tolerance, or the capped one.

    A run that breaks down never meets its tolerance, so it too is given k = cap.
    """
    cap, state = count("cap", cap), Pass(0, [])
    for state in run:
        if state.k > cap:
            break
        if state.gradient_norm <= tolerance:
            return state
    return Pass(cap, state.x)


def cg_step(B: Rows, g: Floats, radius: float, on: Collection[str] = APPENDIX) -> Floats:
    """Return the step of the appendix's CG solver, with the departures in `on`."""
    z, r, d, rr = [0.0] * len(g), g, [-value for value in g], _dot(g, g)
    tolerance = 1e-10 if "CG tolerance" in on else min(0.5, sqrt(sqrt(rr))) * sqrt(rr)
    for _ in range(INNER_LIMIT):
        if sqrt(rr) < tolerance or rr == 0:
            return z
        Bd = _times(B, d)
        curvature = _dot(d, Bd)
        if curvature <= 0:
            ends = [_add(z, tau, d) for tau in _roots(z, d, radius, 2)]
            return min(ends, key=lambda p: _dot(g, p) + _dot(p, _times(B, p)) / 2)
        alpha = (_dot(r, d) if "CG sign" in on else rr) / curvature
        moved = _add(z, alpha, d)
        if _norm(moved) >= radius:
            return _add(z, _roots(z, d, radius, 1 if "CG boundary" in on else 2)[1], d)
        z, r = moved, _add(r, alpha, Bd)
        rr, previous = _dot(r, r), rr
        d = [rr / previous * di - ri for di, ri in zip(d, r, strict=True)]
    raise ArithmeticError("CG ends without a step.")


def _roots(z: Floats, d: Floats, radius: float, middle: int) -> tuple[float, float]:
    a, b, c = _dot(d, d), middle * _dot(d, z), _dot(z, z) - radius * radius
    root = sqrt(b * b - 4 * a * c)
    return (-b - root) / (2 * a), (-b + root) / (2 * a)


def iterative_step(B: Rows, g: Floats, radius: float, on: Collection[str] = APPENDIX) -> Floats:
    """Return the step of the appendix's iterative solver, with the departures in `on`."""
    if "ten passes" not in on:
        return exact(Quadratic(g, B), radius).tolist()
    if (L := _cholesky(B, 0.0)) and _norm(p := _newton(L, g)) <= radius:
        return p
    shift = 10.0
    while not (L := _cholesky(B, shift)):
        shift *= 2
    for _ in range(10):
        p = _newton(L, g)
        quotient = _norm(p) / _norm(_forward(L, p))
        shift += quotient * quotient * ((_norm(p) - radius) / radius)
        shift, L = _raised(B, shift)
    return p


def _raised(B: Rows, shift: float) -> tuple[float, Rows]:
    """Add the least whole number to the shift that gives a factor.

    The listing counts up in ones, which can take millions of factorizations. This bisects.
    """
    low, high = -1, 0
    while not (L := _cholesky(B, shift + high)):
        low, high = high, 2 * high + 1
    while high - low > 1:
        middle = (low + high) // 2
        if factor := _cholesky(B, shift + middle):
            high, L = middle, factor
        else:
            low = middle
    return shift + high, L


def _cholesky(B: Rows, shift: float) -> Rows | None:
    L: list[Floats] = []
    for i, entries in enumerate(B):
        row = _forward(L, entries)
        pivot = entries[i] + shift - _dot(row, row)
        if not abs(pivot) < inf:
            raise ArithmeticError("The matrix is not finite.")
        if pivot <= 0:
            return None
        L.append([*row, sqrt(pivot)])
    return L


def _forward(L: Rows, b: Floats) -> list[float]:
    x: list[float] = []
    for row, value in zip(L, b, strict=False):
        x.append((value - fsum(map(mul, row, x))) / row[-1])
    return x


def _newton(L: Rows, g: Floats) -> Floats:
    p = [-value for value in _forward(L, g)]
    for i in reversed(range(len(p))):
        p[i] = (p[i] - fsum([L[j][i] * p[j] for j in range(i + 1, len(p))])) / L[i][i]
    return p


def _gradient(fun: Callable[[Floats], float], x: Floats, h: float) -> Floats:
    g, moved = [], list(x)
    for i, value in enumerate(x):
        moved[i] = value + h
        ahead, moved[i] = fun(moved), value - h
        g.append((ahead - fun(moved)) / (2 * h))
        moved[i] = value
    return g


def _dot(a: Floats, b: Floats) -> float:
    return fsum(map(mul, a, b))


def _norm(a: Floats) -> float:
    return sqrt(fsum(map(mul, a, a)))


def _times(B: Rows, v: Floats) -> Floats:
    return [fsum(map(mul, row, v)) for row in B]


def _add(a: Floats, t: float, b: Floats) -> list[float]:
    return [u + t * v for u, v in zip(a, b, strict=True)]
