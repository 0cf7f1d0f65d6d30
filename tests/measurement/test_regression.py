import numpy as np
from pytest import approx

from daq_service.measurement.curve import fit_curve, fit_uncertainty
from daq_service.measurement.gravimetric import timing_error
from daq_service.measurement.regression import regress


def test_the_thermometer_of_the_gum_annex_h3():
    shown = [21.521, 22.012, 22.512, 23.003, 23.507, 23.999, 24.513, 25.002, 25.503, 26.010, 26.511]
    correction = [-0.171, -0.169, -0.166, -0.159, -0.164, -0.165, -0.156, -0.157, -0.159, -0.161, -0.160]
    fit = regress(np.array(shown) - 20, correction, 1)
    assert fit.coefficients == [approx(-0.1712, abs=5e-5), approx(0.00218, abs=5e-6)]
    assert (fit.scatter, *fit.standard_at([0, 10])) == approx((0.0035, 0.0029, 0.0041), abs=5e-5)


def test_the_regression_band_covers_the_true_curve_as_often_as_it_says():
    rng, x = np.random.default_rng(0), np.linspace(3, 10, 16)
    truth = np.polynomial.Polynomial.fromroots([7, 7, 20, -9]) * 2e-5 + 0.93
    curves = [fit_curve(x, truth(x) + rng.normal(0, 0.002, 16), np.zeros(16), 4) for _ in range(200)]
    inside = [abs(spot.efficiency - truth(spot.x)) <= spot.uncertainty for curve in curves for spot in curve.line[::10]]
    assert np.mean(inside) == approx(0.95, abs=0.02)
    assert np.mean([any(curve.outliers) for curve in curves]) < 0.09


def test_repeats_at_one_load_carry_no_polynomial():
    curve = fit_curve(5 + np.arange(8) / 1000, np.full(8, 0.9), np.full(8, 0.01), 4)
    assert curve.pieces == [] and curve.best is None and curve.total_uncertainties == approx(0.01)


def test_the_uncertainty_fit_recovers_roorkees_form():
    x, printed = np.linspace(0.118, 0.185, 8), [180.27, 287.64, 150.67, 26.13]
    assert fit_uncertainty(x, np.exp(np.polynomial.Polynomial(printed)(np.log(x)))).coefficients == approx(printed)


def test_diverter_timing_error_by_bursts_and_by_short_fillings():
    time_s, diversions, meter = np.array([60.0, 60.0]), np.array([1, 10]), np.array([1.0, 1.01])
    assert timing_error(500 * meter * (time_s + 0.02 * diversions), time_s, diversions, meter).value == approx(0.02)
    time_s = np.tile([60.0, 20.0, 10.0, 5.0], 3)
    weighed_kg = 500 * (time_s + 0.02) * np.random.default_rng(0).normal(1, 1e-4, 12)
    error = timing_error(weighed_kg, time_s, np.ones(12), np.ones(12))
    assert abs(error.value - 0.02) < 2.3 * error.standard < 0.002
