from functools import partial

import numpy as np
import pytest
from pytest import approx
from scipy.integrate import quad

from daq_service.measurement.acoustic import KAPPA, Conduit, OpenChannel, conduit_weights, crossed, path_velocity
from tests.support.basics import ROOT

PROFILES = ROOT.parent / "shared/files/pipe-profiles/D1951001_profiles.csv"
JACOBI, OWICS = (0.309017, 0.809017), (0.303783, 0.799639)


def four(inner, outer):
    return np.array([-outer, -inner, inner, outer])


def chord_means(profile, positions):
    """Return the mean of profile(radius) along each chord of the unit circle."""
    along = (np.arange(4000) + 0.5) / 4000
    return np.array([profile(np.hypot(x, along * np.sqrt(1 - x**2))).mean() for x in positions])


def error_percent(scheme, positions, profile):
    integral = Conduit(2.0, None, scheme).integrate(1 + positions, chord_means(profile, positions))
    radius = (np.arange(200_000) + 0.5) / 200_000
    return 100 * (integral.discharge_m3_s / np.mean(2 * np.pi * radius * profile(radius)) - 1)


def tabulated_error_percent(profile):
    """The same by hand: the tables' weights, against the exact integral of a profile of straight pieces."""
    x = np.array(JACOBI)
    paths = 4 * np.sqrt(1 - x**2) * chord_means(profile, x) @ [0.597566, 0.369316]
    return 100 * (paths / quad(lambda r: 2 * np.pi * r * profile(r), 0, 1, points=profile.keywords["xp"])[0] - 1)


@pytest.mark.parametrize(
    ("scheme", "positions", "weights", "uniform"),
    [
        ("gauss_jacobi", JACOBI, (0.597566, 0.369316), 1),
        ("owics", OWICS, (0.588228, 0.371884), 0.997886),
        ("gauss_legendre", (0.339981, 0.861136), (0.652145, 0.347855), 1),
        ("owirs", (0.329729, 0.844510), (0.634200, 0.356143), 0.990342),
        ("owics", JACOBI, (0.598640, 0.365222), None),
        ("owirs", (0.339981, 0.861136), (0.655527, 0.336984), None),
    ],
)
def test_weights_are_those_of_the_tables(scheme, positions, weights, uniform):
    assert conduit_weights(four(*positions), KAPPA[scheme])[2:] == approx(weights, abs=2e-6)
    conduit = Conduit(2.0, None if KAPPA[scheme] >= 0.5 else 5.0, scheme)
    integral = conduit.integrate(1 + four(*positions), np.ones(4))
    assert uniform is None or integral.discharge_m3_s / integral.area_m2 == approx(uniform, abs=2e-6)


@pytest.mark.parametrize(("power", "jacobi", "owics"), [(7, 0.118, -0.004), (10, 0.104, -0.043)])
def test_integration_error_on_a_power_law(power, jacobi, owics):
    def profile(radius):
        return (1 - radius) ** (1 / power)

    assert error_percent("gauss_jacobi", four(*JACOBI), profile) == approx(jacobi, abs=2e-3)
    assert error_percent("owics", four(*OWICS), profile) == approx(owics, abs=2e-3)


@pytest.mark.skipif(not PROFILES.exists(), reason="the measured profiles are not here")
def test_four_paths_on_measured_pipe_profiles():
    table = np.loadtxt(PROFILES, delimiter=",", skiprows=1, usecols=(0, 2, 7, 9, 11))
    errors, tabulated, traversed = [], [], []
    for run in np.unique(table[:, 0]):
        _, diameter, wall, velocity, _ = table[(table[:, 0] == run) & (table[:, 4] == 0)].T
        radius = 1 - 2 * wall / diameter
        near = radius >= 0
        profile = partial(np.interp, xp=[*radius[near][::-1], 1], fp=[*velocity[near][::-1], 0])
        errors.append(error_percent("gauss_jacobi", four(*JACOBI), profile))
        tabulated.append(tabulated_error_percent(profile))
        traversed += errors[-1:] if radius.min() <= 0 else []
    assert len(errors) == 53 and errors == approx(tabulated, abs=1e-3)
    assert (min(errors), max(errors)) == approx((-1.4, 1.1), abs=0.1)
    # Both extremes are traverses that stop short of the axis, whose core is taken as level.
    assert (min(errors), max(errors)) == approx((-1.426, 1.159), abs=2e-3)
    assert len(traversed) == 31 and -1.4 < min(traversed) < max(traversed) < 1.1


@pytest.mark.parametrize("dead", range(4))
def test_a_dead_path_is_covered_by_the_wider_uncertainty(dead):
    x = four(*JACOBI)
    velocities = chord_means(lambda radius: (1 - radius) ** (1 / 7), x) * (1 + 0.1 * x + 0.04 * x**3)
    whole = Conduit(2.0, None, "gauss_jacobi").integrate(1 + x, velocities)
    part = Conduit(2.0, None, "gauss_jacobi").integrate(1 + x, np.where(np.arange(4) == dead, np.nan, velocities))
    assert whole.unseen_m3_s == 0 < abs(part.discharge_m3_s - whole.discharge_m3_s) < part.unseen_m3_s


def test_planes_at_different_angles_and_a_lost_plane():
    def plane(velocity):
        return Conduit(2.0, 1.0, "gauss_legendre").integrate(np.array([0.4, 1.6]), np.full(2, velocity))

    both = crossed([plane(3 + 0.1 * np.tan(np.radians(65))), plane(3 - 0.1)], [65, 45])
    assert (both.discharge_m3_s, both.cross_flow_m_s, both.unseen_m3_s) == approx((6, 0.1, 0))
    one = crossed([None, plane(2.95)], [45, 45])
    assert abs(one.discharge_m3_s - 6) < one.unseen_m3_s and crossed([None, None], [45, 45]) is None


@pytest.mark.parametrize("direction", [1, -1])
def test_each_zone_of_a_trapezoidal_channel(direction):
    y = np.array([0.12, 0.3, 0.6, 1.0, 1.5, 2.0, 2.5, 2.82])
    integral = OpenChannel(2.0, 1.5).integrate(y, direction * y ** (1 / 5), 3.0)
    spans = (0, 0.12), (0.12, 2.82), (2.82, 3)
    zones = [direction * quad(lambda at: at ** (1 / 5) * (2 + 3 * at), *span)[0] for span in spans]
    assert list(integral.zones_m3_s.values()) == approx(zones, rel=1e-3) and integral.bed_exponent == approx(5)
    assert abs(integral.zones_m3_s["middle"] - zones[1]) < 1.5 * integral.zone_errors_m3_s["middle"]


def test_transit_times_that_water_cannot_give_are_a_dead_path():
    assert path_velocity(4 / 1451, 4 / 1449, 4, 60) == approx(2)
    assert np.isnan([path_velocity(0, 0, 4, 60), path_velocity(4 / 340, 4 / 338, 4, 60)]).all()
