"""The trust-region loop and its radius rules."""

import math
from collections.abc import Callable
from typing import NamedTuple, Protocol, TypeAlias

from dftr._core.result import Outcome
from dftr._core.run import Run, stalled
from dftr._linalg import norm
from dftr._methods.point import Point
from dftr._types import EPS, Vector
from dftr.models.quadratic import Quadratic


class Trial(NamedTuple):
    """An evaluated step, its length, and its ratio of actual to predicted decrease."""

    point: Point
    length: float
    ratio: float


class Model(Protocol):
    """The part that holds the iterate and the quadratic model round it."""

    @property
    def point(self) -> Point:
        """The iterate."""

    @property
    def quadratic(self) -> Quadratic:
        """The model at the iterate. It stays the same object until something is learnt."""

    def converged(self, radius: float) -> Outcome | None:
        """Apply the stopping test."""

    def observe(self, trial: Trial, accept: bool) -> bool:
        """Learn from a trial, and move to it if asked. Return False if it is unusable."""


Step: TypeAlias = Callable[[Quadratic, float], Vector]
Propose: TypeAlias = Callable[[Point, Quadratic, float], Trial]
RadiusRule: TypeAlias = Callable[[float, Trial], float]


def trust_region(
    run: Run,
    model: Model,
    propose: Propose,
    next_radius: RadiusRule,
    radius: float,
    eta: float,
    max_radius: float = math.inf,
) -> Outcome:
    """Step inside a region where the model is trusted, and resize it by how the step turns out."""
    if not run.history:  # a later phase of a method goes on with the same history
        run.record(model.point.x, model.point.f, radius=radius)
    while not (outcome := model.converged(radius)):
        run.begin()
        quadratic = model.quadratic
        factored = quadratic.factorizations
        trial = propose(model.point, quadratic, radius)
        if not model.observe(trial, accept=trial.ratio > eta):
            trial = trial._replace(ratio=-math.inf)
        radius = min(next_radius(radius, trial), max_radius)
        run.record(
            model.point.x,
            model.point.f,
            radius=radius,
            step=trial.length,
            ratio=trial.ratio,
            factorizations=quadratic.factorizations - factored,
        )
    return outcome


def trying(step: Step) -> Propose:
    """Return the part that computes a step and evaluates it."""

    def propose(point: Point, quadratic: Quadratic, radius: float) -> Trial:
        if radius < 1e-150:
            raise stalled("the trust region has shrunk to a point")
        return try_step(point, quadratic, step(quadratic, radius))

    return propose


def try_step(point: Point, quadratic: Quadratic, p: Vector) -> Trial:
    """Evaluate the step p and judge it against the model."""
    if (point.x + p == point.x).all():
        raise stalled("the step is too short to change x")
    moved = point.moved(p)
    return Trial(moved, norm(p), reduction_ratio(point.f, moved.f, -quadratic(p)))


def reduction_ratio(f: float, f_trial: float, predicted: float) -> float:
    """Return actual over predicted decrease. It is never NaN: a useless step gets −∞."""
    if not (math.isfinite(f_trial) and 0 < predicted < math.inf):
        return -math.inf
    if f_trial <= f and max(predicted, f - f_trial) <= 10 * EPS * abs(f):
        return 1.0  # both are rounding error, and only the gradient can still guide
    return (f - f_trial) / predicted


def classical_radius(radius: float, trial: Trial) -> float:
    """Quarter the radius after a poor step, and double it after a good one on the boundary."""
    if trial.ratio < 0.25:
        radius /= 4
        while radius > trial.length > 0 > trial.ratio:  # or the same step would fail again
            radius /= 4
    elif trial.ratio > 0.75 and trial.length > (1 - 1e-8) * radius:
        radius *= 2
    return radius


def sr1_radius(radius: float, trial: Trial) -> float:
    """Halve the radius after a poor step, and double it after a good long one."""
    if trial.ratio == -math.inf:
        return trial.length / 2  # the model has learnt nothing and would repeat the step
    if trial.ratio < 0.1:
        return radius / 2
    return 2 * radius if trial.ratio > 0.75 and trial.length > 0.8 * radius else radius
