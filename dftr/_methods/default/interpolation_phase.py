"""The first phase: steps that cost one value each, on a model of the values taken so far."""

import math

import numpy as np

from dftr._linalg import norm
from dftr._methods.default import gradient, noise, start
from dftr._methods.default.bfgs import Dense
from dftr._methods.default.region import POOR, Region, positive
from dftr._methods.default.samples import FIRST_RADIUS, Samples
from dftr._methods.default.smoothness import is_kinked
from dftr._methods.default.state import LEAST_SIGMA, Iterate, Plan, Start, State, evaluate_step
from dftr._methods.default.subproblem import ellipsoid_step
from dftr._methods.point import Point
from dftr._types import EPS, Vector
from dftr.models.quadratic import Quadratic

LARGEST_INTERPOLATED = 20  # Above this n, the steps cost more time than they save values. Tuned.
MAX_STEPS = 40  # After so many steps, differences gain about as much for each value. Tuned.
MAX_WORK = 340  # That point comes sooner at larger n: after this many steps over n. Tuned.
NO_GAIN = 1e-8  # The phase also ends when a step predicts this share of the decrease. Tuned.
DONE = 1e-5  # And after a good step that adds only this share. Tuned.
FAILURES = 4  # At this many rejected steps, the phase asks whether f has kinks. Tuned.


def interpolate(first: Point) -> tuple[State, bool]:
    """Lower f by one value at a time. Return the state to go on from, and whether f has kinks.

    An iteration is n + 1 steps, so that it costs about what a later one does.
    """
    run, samples = first.run, Samples(first)
    run.record(first.x, first.f, radius=(radius := FIRST_RADIUS * math.sqrt(run.n)))
    run.begin()
    sizes = np.array([samples.explore_axis(*pair) for pair in enumerate(start.first_sizes(run))])
    region = Region(np.diag(sizes), np.diag(1 / sizes), radius)
    model, failures, kinked = samples.model(region, np.zeros((run.n, run.n))), 0, False
    trusted = None
    for step in range(min(MAX_STEPS, MAX_WORK // run.n)):
        if model is None:
            break
        centre, (p, length, predicted) = samples.best, _plan(samples, region, model)
        if not predicted > NO_GAIN * (first.f - centre.f):
            break
        if step % (run.n + 1) == 0:
            run.record(centre.x, centre.f, radius=region.radius)
            run.begin()
        ratio = (centre.f - samples.include(trial := evaluate_step(centre, p))) / predicted
        if -math.inf < ratio <= 0:
            failures += 1
            if kinked := failures == FAILURES and is_kinked(centre, trial):
                break
        if ratio > POOR and length > 1 / 2 and centre.f - trial.f < DONE * (first.f - centre.f):
            break  # the radius would go on doubling along a decay, into cancellation
        if ratio > POOR:
            trusted = region, model
        radius, (region, B) = region.radius, region.resized(ratio, length).reshaped(model)
        model = samples.model(region, B * (region.radius / radius) ** 2)
    run.record(samples.best.x, samples.best.f, radius=region.radius)
    # Later failures may be due to noise, which a shrinking region turns into false curvature.
    region, model = trusted or (region, model)
    state = None if model is None else _hand_over(samples, region, model, sizes)
    return state or start.from_stencil(samples.best, first.f), kinked


def _plan(samples: Samples, region: Region, model: Quadratic) -> Plan:
    """Return the trust-region step, with its ‖z‖ as the length."""
    x, to_z = samples.best.x, region.inverse / region.radius
    room = samples.variables.lower - x, samples.variables.upper - x
    p, predicted = ellipsoid_step(model, region.axes * region.radius, to_z, *room)
    return Plan(p, norm(to_z @ p), predicted)


def _hand_over(samples: Samples, region: Region, model: Quadratic, sizes: Vector) -> State | None:
    """Return the state with the model's B made positive definite, and a differenced gradient."""
    point, run, f0 = samples.best, samples.best.run, float(samples.f[0])
    to_z, (curvatures, vectors) = region.inverse / region.radius, np.linalg.eigh(model.B)
    curvatures = positive(curvatures, model) + EPS * np.abs(curvatures).max()
    root = np.sqrt(curvatures)[:, None] * (vectors.T @ to_z) * sizes
    hessian, rounding = Dense(root.T @ root, sizes), noise.rounding_error(point, model.g @ to_z)

    lengths = np.maximum(np.abs(point.x), sizes)
    level = noise.estimate_initial(point, lengths, samples.f[1:], rounding)
    if (noisy := level.exceeds_rounding) and not (level.rounded or level.stated):
        # Noise that the start does not have may come from cancellation or a pole.
        at_start = noise.deviation(Point(run, run.x0, f0), sizes)
        noisy = at_start > noise.ABOVE_ROUNDING * EPS * abs(f0)
    sigma = max(level(point.f), rounding, LEAST_SIGMA)
    if not norm(g := gradient.forward_gradient(point, hessian.diagonal, sigma, sizes)) < math.inf:
        return None
    variation = float(np.ptp(samples.f[: 2 * run.n + 1]))
    return State(Start(f0, sizes, variation, noisy), Iterate(point, g), hessian, level)
