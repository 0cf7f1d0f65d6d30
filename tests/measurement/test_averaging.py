import numpy as np
import pytest
from pytest import approx

from daq_service.measurement.averaging import Thinner, time_mean
from daq_service.measurement.uncertainty import Inputs, budget
from tests.support.sloshing import UNLIKE_THE_SERIES, sloshing, unlike_the_series


def evaluated(seeds, record=sloshing, **kind):
    """Return each record's TimeMean, its error and its uncertainty as shares of the truth, and its true period."""
    for seed in seeds:
        time_s, values, mean, period_s = record(seed, **kind)
        found = time_mean(time_s, values)
        result = budget(found.uncertain(Inputs()))
        yield found, result.value / mean - 1, result.expanded / mean, period_s


def test_tailwater_records_meet_the_bar_and_are_covered():
    found, errors, stated, periods_s = zip(*evaluated(range(100, 130)), strict=True)
    assert np.abs(errors).max() < 0.003 and np.sqrt(np.mean(np.square(errors))) < 0.0012
    assert np.mean(np.abs(errors) <= stated) >= 0.85 and max(stated) < 0.002
    assert [each.oscillation.period_s for each in found] == approx(periods_s, rel=0.005)


@pytest.mark.parametrize(
    "kind",
    [{"decay": (3, 6)}, {"harmonics": 9}, {"periods": (8, 12)}, {"memory": 0.9}, {"periods": (1.5, 2.8)}],
    ids=str,
)
def test_harder_records_find_their_period(kind):
    for found, error, stated, period_s in evaluated(range(4), **kind):
        assert found.oscillation.period_s == approx(period_s, rel=0.03) and abs(error) < 1.5 * stated < 0.01
        assert ("few_periods" in found.warnings) == (found.oscillation.periods < 3)


@pytest.mark.parametrize("kind", UNLIKE_THE_SERIES)
def test_records_of_another_shape_are_covered(kind):
    for found, error, stated, period_s in evaluated(range(3), unlike_the_series, kind=kind):
        assert found.oscillation.period_s == approx(period_s, rel=0.05) and abs(error) < stated < 0.025


def test_the_series_itself_is_recovered_though_its_third_harmonic_is_the_strongest():
    time_s = 1.7e9 + np.arange(0, 1500, 0.1)
    phase, fading = 2 * np.pi * (time_s - time_s[0]) / 428, np.exp(-4e-4 * (time_s - time_s[0]))
    found = time_mean(time_s, 1.5 + (0.2 * np.sin(phase) + 0.7 * np.cos(3 * phase)) * fading)
    swing = found.oscillation
    assert (found.mean.value, swing.period_s, swing.damping_1_s) == approx((1.5, 428, 4e-4), rel=1e-5)
    assert swing.amplitudes[:3] == approx([0.2, 0, 0.7], abs=1e-3) and not found.warnings


@pytest.mark.parametrize("share", [1e-6, 0.7, 1.4, 1e6])
def test_a_wrong_guess_of_the_period_does_no_harm(share):
    time_s, values, _, period_s = sloshing(5)
    assert time_mean(time_s, values, period_s=share * period_s).oscillation.period_s == approx(period_s, rel=0.005)


def test_noise_alone_gives_the_plain_mean():
    for found, *_ in evaluated(range(5), swing=(0, 0)):
        assert found.oscillation is None and found.mean.value == found.arithmetic_mean and not found.warnings


@pytest.mark.parametrize(
    "shape", [lambda t: t, lambda t: t > 0.4, lambda t: np.sin(3 * t)], ids=["ramp", "step", "arc"]
)
def test_a_trend_is_not_taken_for_an_oscillation(shape):
    time = np.linspace(0, 1, 700)
    found = time_mean(1500 * time, 5 + shape(time) + np.random.default_rng(0).normal(0, 0.01, 700))
    assert found.oscillation is None and "drift" in found.warnings and found.mean.standard > 0.2


def test_holes_and_wild_readings_are_named():
    time_s, values, mean, _ = sloshing(1)
    values[200:330] = np.nan
    assert time_mean(time_s, values).mean.value == approx(mean, rel=0.003)
    values[[20, 400]] = 0
    assert time_mean(time_s, values).warnings.keys() == {"gap", "outliers"}


def test_the_uncertainty_covers_what_dropouts_do_to_the_mean():
    for seed in range(4):
        time_s, values, mean, _ = sloshing(seed)
        values[50::90] = 0
        result = budget(time_mean(time_s, values).uncertain(Inputs()))
        assert 0.005 * mean < abs(result.value - mean) < result.expanded


def test_constant_and_short_records():
    assert time_mean(np.arange(100), np.zeros(100)).mean.standard == 0
    assert time_mean([0, 1, 2], [1, np.nan, 3]).warnings.keys() == {"few_samples"}
    with pytest.raises(ValueError, match="two readings"):
        time_mean([0, 1], [1, np.nan])


def test_thinning_is_bounded_and_ignores_block_sizes():
    time_s, thinner = np.arange(50_000.0), Thinner()
    for part in np.array_split(time_s, 37):
        thinner.add(part, 2 * part)
    assert thinner.series()[1] == approx(2 * time_s.reshape(-1, 16).mean(axis=1))
