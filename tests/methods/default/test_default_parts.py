"""The noise estimate, the stencils, the models and the steps of the default method."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import Bounds, minimize, rosen

from dftr._core.objective import Objective
from dftr._core.run import Run
from dftr._core.variables import Variables
from dftr._methods.default import goldstein, hidden_constraints
from dftr._methods.default import start as first
from dftr._methods.default.bfgs import Dense
from dftr._methods.default.cutting_planes import Planes, proximal_step, zero_step
from dftr._methods.default.extrapolation import (
    extend,
)
from dftr._methods.default.least_change import least_change
from dftr._methods.default.secant import end_curvature
from dftr._methods.default.smoothness import is_kinked
from dftr._methods.default.state import Iterate
from dftr._methods.default.stencil import Stencil
from dftr._methods.default.subproblem import ball_step, box_step, ellipsoid_step
from dftr._methods.point import Point
from dftr.derivatives import noise_level
from dftr.derivatives.noise import resolution
from dftr.models import Quadratic, bfgs

seeds = st.integers(0, 10_000)


def start(fun, x0, bounds=None):
    return Point.first(Run(Objective(fun, Variables(x0, bounds))))


def definite(rng, n):
    root = rng.standard_normal((n + 2, n))
    return root.T @ root


def test_noise_level_has_the_right_variance():
    rng = np.random.default_rng(0)
    levels = [noise_level(lambda x: rosen(x) + rng.normal(0, 0.01), [0.3, 0.7]) for _ in range(300)]
    assert np.sqrt(np.mean(np.square(levels))) == pytest.approx(0.01, rel=0.1)


def test_noise_level_of_rounded_values():
    points = np.random.default_rng(0).uniform(2, 3, (50, 2))
    levels = [noise_level(lambda x: round(rosen(x), 3), x) for x in points]
    assert np.median(levels) == pytest.approx(1e-3 / np.sqrt(12), rel=0.3)


@pytest.mark.parametrize("fun", [rosen, lambda x: 1.0, lambda x: max(x[0] - 0.31, 0) ** 2])
def test_a_smooth_or_flat_function_has_no_noise(fun):
    assert noise_level(fun, [0.3, 0.7]) < 1e-13


@pytest.mark.parametrize("bad", [{"growth": np.nan}, {"growth": -1}, {"span": [1, 2, 3]}])
def test_noise_level_names_a_bad_argument(bad):
    with pytest.raises(ValueError, match=next(iter(bad))):
        noise_level(rosen, [1, 2], **bad)


@pytest.mark.parametrize(
    ("value", "unit"),
    [
        (24.237, 1e-3),
        (-1.5e-7, 1e-8),
        (np.pi, 0),
        (float(np.float32(np.pi)), 2.0**-22),
        (float(np.float32(1.00523e10)), 1024),
    ],
)
def test_resolution(value, unit):
    assert resolution(value) == pytest.approx(unit, rel=1e-12, abs=0)


@given(seeds, st.integers(1, 6), st.booleans())
def test_parabolas_are_exact_on_a_quadratic_and_stay_inside(seed, n, rotated):
    rng = np.random.default_rng(seed)
    A, b = definite(rng, n), rng.standard_normal(n)
    x = rng.uniform(0.01, 0.99, n) if rotated else rng.choice([0, 0.05, 0.5, 1], n)

    def fun(z):
        # The wrapper clips a point that is outside, which would spoil the fit.
        return z @ A @ z / 2 + b @ z

    d = rng.standard_normal((n, n)) if rotated else np.eye(n)
    stencil = Stencil(start(fun, x, Bounds(0, 1)), d if rotated else None)
    with np.errstate(all="ignore"):
        fit = stencil.parabolas(np.full(n, 0.3), np.ones(n), 0.0, np.inf, 1)
    assert fit.slope == pytest.approx(d @ (A @ x + b), abs=1e-8)
    assert fit.curvature == pytest.approx(np.diag(d @ A @ d.T), rel=1e-6)


def test_stencils_step_round_undefined_points():
    stencil = Stencil(start(lambda x: x @ x if x[0] <= 1 else np.nan, [1.0, 2.0]))
    with np.errstate(all="ignore"):
        assert stencil.forward(np.full(2, 0.1), np.full(2, 2.0)) == pytest.approx([2, 4])
        assert stencil.parabolas(
            np.full(2, 0.1), np.ones(2), 0.0, np.inf, 2
        ).slope == pytest.approx([2, 4])


@given(seeds, st.integers(1, 8), st.floats(0.01, 10))
def test_box_step_is_feasible_and_descends(seed, n, radius):
    rng = np.random.default_rng(seed)
    model = Quadratic(rng.standard_normal(n), definite(rng, n))
    low, high = -rng.choice([0, 0.1, np.inf], n), rng.choice([0, 0.1, np.inf], n)
    with np.errstate(all="ignore"):
        p, predicted = box_step(model, radius, low, high)
    assert (np.clip(p, low, high) == p).all()
    assert predicted == pytest.approx(-model(p))
    assert (predicted > 0) == np.clip(-model.g, low, high).any()


@given(seeds, st.integers(1, 6))
def test_dense_update_is_bfgs_in_scaled_variables(seed, n):
    rng = np.random.default_rng(seed)
    diagonal, scale, s = rng.uniform(1, 2, (3, n))
    y = definite(rng, n) @ s
    curvature = Dense(np.diag(diagonal), scale).updated(s, y)
    expected = bfgs(np.diag(diagonal / scale**2), s, y)
    assert curvature.matrix() / np.outer(scale, scale) == pytest.approx(expected)


def test_end_curvature_is_exact_on_a_cubic():
    # t³ + t² from 0 to 1 has the second derivative 8 at the end, and 5 on average.
    assert end_curvature(decrease=-2.0, before=0.0, after=5.0) == pytest.approx(8 / 5)


def test_extension_finds_a_far_minimum():
    origin = start(lambda x: (x[0] - 100) ** 2, [0.0])

    def at(t):
        return origin.moved(np.array([t]))

    alpha, best = extend(at, origin.f, -200.0, at(1.0), share=0.01, sigma=0.0)
    assert (alpha, best.x[0]) == pytest.approx((100, 100))
    assert origin.run.objective.nfev == 5


@given(seeds, st.integers(1, 6), st.floats(0.01, 10))
def test_a_straight_step_is_a_share_of_newtons(seed, n, radius):
    rng = np.random.default_rng(seed)
    model = Quadratic(rng.normal(size=n), definite(rng, n))
    p, predicted = ball_step(model, radius, straight=True)
    newton = -np.linalg.solve(model.B, model.g)
    assert p == pytest.approx(newton * min(1, radius / np.linalg.norm(newton)))
    assert predicted == pytest.approx(-model(p))


def test_noise_is_unknown_where_f_is_undefined():
    assert np.isnan(noise_level(lambda x: np.nan if x[0] > 1 else 1.0, [1.0]))


def sampled_quadratic(seed, n, points):
    rng = np.random.default_rng(seed)
    true = Quadratic(rng.normal(size=n), definite(rng, n))
    offsets = np.vstack([np.eye(n), -np.eye(n), rng.uniform(-1, 1, (points - 2 * n, n))])
    return true, offsets, np.array([true(p) for p in offsets])


@given(seeds, st.integers(1, 5))
def test_least_change_keeps_a_prior_that_fits(seed, n):
    true, offsets, changes = sampled_quadratic(seed, n, 2 * n + 1)
    model = least_change(offsets, changes, true.B, np.eye(n))
    assert model.g == pytest.approx(true.g, abs=1e-8)
    assert np.abs(model.B - true.B).max() < 1e-8


@given(seeds, st.integers(1, 5))
def test_least_change_finds_a_quadratic_from_enough_points(seed, n):
    true, offsets, changes = sampled_quadratic(seed, n, 2 * (n + 1) * (n + 2))
    model = least_change(offsets, changes, np.eye(n), np.eye(n))
    assert model.g == pytest.approx(true.g, abs=1e-2 * np.linalg.norm(true.B))
    assert np.linalg.norm(model.B - true.B) < 1e-2 * np.linalg.norm(true.B) + 1e-4


def test_least_change_rescales_curvature_that_no_point_shows():
    # Points on the axes say nothing of the off-diagonal entries, which the Frobenius norm keeps.
    prior, offsets = np.ones((4, 4)) + np.eye(4), np.vstack([np.eye(4), -np.eye(4)])
    B = least_change(offsets, np.full(8, 3.0), prior, np.eye(4)).B
    assert B.diagonal() == pytest.approx(6, rel=1e-3)
    assert 1.5 < B[0, 1] <= 3


@given(seeds, st.integers(1, 5), st.integers(1, 6), st.integers(0, 3))
def test_proximal_step_agrees_with_slsqp(seed, n, k, edges):
    rng = np.random.default_rng(seed)
    cuts = Planes(rng.normal(size=(k, n)), np.append(0, rng.random(k - 1)))
    limits = Planes(rng.normal(size=(edges, n)), 0.3 * rng.random(edges))
    root = np.linalg.cholesky(definite(rng, n) / n + np.eye(n))
    p, weights, forces = proximal_step(cuts, limits, root)

    def slack(v):
        step = root @ v[1:]
        return np.append(v[0] + cuts.gaps - cuts.slopes @ step, limits.gaps - limits.slopes @ step)

    def value(step):
        return np.max(cuts.slopes @ step - cuts.gaps) + np.sum(np.linalg.solve(root, step) ** 2) / 2

    peer = minimize(
        lambda v: v[0] + v[1:] @ v[1:] / 2,
        np.zeros(n + 1),
        constraints={"type": "ineq", "fun": slack},
        tol=1e-12,
    )
    # The term t²/2M scales the metric by a factor between 1 and 4/3, which `scale` recovers.
    scale = 1 / (
        1 + np.max(cuts.slopes @ p - cuts.gaps) / (4 * np.sum((cuts.slopes[0] @ root) ** 2))
    )
    assert (limits.slopes @ p <= limits.gaps + 1e-9).all()
    assert peer.fun - 1e-8 <= value(p) <= (1 - (scale - 1) ** 2) * peer.fun + 1e-8
    assert weights.sum() == pytest.approx(1)
    assert min(*weights, *forces, 0) == 0
    mean = weights @ cuts.slopes + forces @ limits.slopes
    assert p == pytest.approx(-root @ (mean @ root) / scale, abs=1e-7)


@given(seeds, st.integers(1, 6))
def test_ellipsoid_step_is_newtons_where_that_fits(seed, n):
    rng = np.random.default_rng(seed)
    B, axes, z = definite(rng, n), definite(rng, n), rng.uniform(-0.4, 0.4, n)
    far = np.full(n, np.inf)
    p, predicted = ellipsoid_step(Quadratic(-B @ z, B), axes, np.linalg.inv(axes), -far, far)
    assert p == pytest.approx(axes @ z)
    assert predicted == pytest.approx(z @ B @ z / 2)


@given(seeds, st.integers(1, 6))
def test_ellipsoid_step_is_feasible_and_descends(seed, n):
    rng = np.random.default_rng(seed)
    model = Quadratic(rng.normal(size=n), definite(rng, n) - np.eye(n))
    inverse = np.linalg.inv(axes := definite(rng, n) + np.eye(n))
    low, high = -rng.choice([0, 0.1, np.inf], n), rng.choice([0, 0.1, np.inf], n)
    with np.errstate(all="ignore"):
        p, predicted = ellipsoid_step(model, axes, inverse, low, high)
    assert (np.clip(p, low, high) == p).all()
    assert predicted == pytest.approx(-model(inverse @ p))
    assert (predicted > 0) == np.clip(-model.g @ inverse, low, high).any()


def test_ellipsoid_step_goes_to_the_boundary_on_the_face_of_a_bound():
    # With x₁ held at 0, the ellipse ‖inverse·p‖ ≤ 1 leaves |x₂| ≤ 1/5.
    inverse, low, high = np.array([[1.0, 3.0], [0.0, 4.0]]), np.array([0, -9]), np.full(2, 9)
    axes = np.linalg.inv(inverse)
    model = Quadratic(np.ones(2) @ axes, np.zeros((2, 2)))
    assert ellipsoid_step(model, axes, inverse, low, high)[0] == pytest.approx([0, -1 / 5])


@given(seeds, st.integers(1, 6))
def test_supporting_plane_finds_a_flat_edge(seed, n):
    normal, x0 = np.random.default_rng(seed).uniform(0.2, 2, (2, n))
    level = 1.2 * normal @ x0
    with np.errstate(all="ignore"):
        point = start(lambda x: -x.sum() if normal @ x < level else np.nan, x0)
        state = first.from_stencil(point, point.f)
        base, crossing = hidden_constraints.approach(state, x0, x0.sum())
        edge = hidden_constraints.supporting_plane(state, crossing, base)
    assert level * (1 - 1e-5) < normal @ edge.point.x < level
    unit = edge.normal / np.linalg.norm(edge.normal)
    assert unit == pytest.approx(normal / np.linalg.norm(normal), abs=5e-3)


def test_box_step_descends_where_projection_climbs():
    # Newton's step (10, 9) leaves the box on both sides, and the corner (1, 0.01) is far uphill.
    B = np.array([[100.0, -110.0], [-110.0, 122.0]])
    model = Quadratic(-B @ [10.0, 9.0], B)
    with np.errstate(all="ignore"):
        _, predicted = box_step(model, 100.0, np.full(2, -1.0), np.array([1.0, 0.01]))
    assert predicted > 0


@given(seeds, st.integers(1, 6))
def test_zero_step_finds_the_tip_of_a_pyramid(seed, n):
    rng = np.random.default_rng(seed)
    A, tip = np.linalg.qr(rng.normal(size=(n, n)))[0], rng.normal(size=n)
    centre = start(lambda x: np.abs(A @ (x - tip)).sum(), rng.normal(size=n))
    sides = np.where(np.tri(n), 1, -1) * rng.uniform(0.5, 2, (n, n))
    points = [centre.moved(tip + side @ A - centre.x) for side in sides]
    cuts = [Iterate(point, np.sign(side) @ A) for point, side in zip(points, sides, strict=True)]
    assert centre.x + zero_step(centre, cuts, rng.uniform(0.5, 2, n)) == pytest.approx(tip)


@pytest.mark.parametrize(
    ("fun", "kinked"),
    [
        (lambda x: abs(x[0] - 0.2) + 0.01 * x[0] ** 2, True),
        (lambda x: (x[0] - 0.2) ** 2, False),
        (lambda x: np.cosh(2 * x[0] - 0.4), False),
        (lambda x: abs(x[0] - 0.2) + 1e-3 * np.sin(1e9 * x[0]), False),
        (lambda x: round((x[0] - 0.2) ** 2, 2), False),
    ],
)
def test_is_kinked(fun, kinked):
    centre = start(fun, [0.0])
    assert is_kinked(centre, centre.moved(np.ones(1))) == kinked


def test_a_kink_is_no_success_once_a_far_lower_value_is_known():
    point = start(lambda x: min(abs(x[0] - 1) + 1, abs(x[0] - 9)), [1.0])
    with np.errstate(all="ignore"):
        state = first.from_stencil(point, 1.5)
    finding = goldstein.Finding(True, False, np.ones(1), np.zeros(1), 0.0)
    assert goldstein.rises_linearly(state, finding)
    point.moved(np.array([8.0]))
    assert not goldstein.rises_linearly(state, finding)


def test_a_steep_rise_beside_a_pole_is_no_kink():
    point = start(lambda x: np.log(abs(x[0] - 1)), [1 + 3e-5])
    g = np.array([1 / 3e-5])
    with np.errstate(all="ignore"):
        state = first.from_stencil(point, 0.0)
    state = replace(state, start=state.start._replace(f=0.0, variation=1.0))
    assert not goldstein.rises_linearly(state, goldstein.Finding(True, False, g, np.zeros(1), 0.0))
