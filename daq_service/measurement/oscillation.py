"""The damped Fourier series of Staubli and Voser (1998), and the search for its period."""

import math
from dataclasses import dataclass

import numpy as np

from daq_service.measurement.floats import Floats
from daq_service.measurement.statistics import Mean, mean_of, memory

USUAL_HARMONICS = 5
FEWEST_PERIODS = 1.2  # in less, a series fits any trend and its constant term means nothing
_MOST_HARMONICS = 12
_DECAY_RANGE = (-2.0, 30.0)  # logarithmic, over the whole record


@dataclass(frozen=True)
class Series:
    """A fit to a record whose time runs from 0 to 1."""

    periods: float
    decay: float
    harmonics: int
    coefficients: Floats  # the mean, then the sines, then the cosines
    residuals: Floats

    @property
    def mean(self) -> float:
        return float(self.coefficients[0])

    @property
    def amplitudes(self) -> Floats:
        return np.hypot(*self.coefficients[1:].reshape(2, -1))


def fit_series(time: Floats, values: Floats, periods: float, decay: float, harmonics: int) -> Series:
    """Fit from a starting guess. Levenberg-Marquardt moves only period and decay, since the rest is then linear."""
    from scipy.optimize import least_squares

    harmonics = max(min(harmonics, int(0.4 * len(time) / periods), len(time) // 8), 1)
    found = least_squares(
        lambda shape: _solve(time, values, shape[0], shape[1], harmonics).residuals,
        [periods, decay],
        method="lm",
        x_scale=[0.1, 1.0],
        max_nfev=90,
        ftol=1e-6,
    )
    return _solve(time, values, found.x[0], found.x[1], harmonics)


def find_series(time: Floats, values: Floats, harmonics: int | None, periods: float | None) -> Series:
    """Return the series that describes the record best for its number of terms. `periods` is a guess, if any."""
    guesses = _guesses(time, values) + ([periods] if periods and 1 <= periods <= len(time) / 3 else [])
    fits = [fit_series(time, values, guess, 0.5, harmonics or USUAL_HARMONICS) for guess in guesses]
    best = min(fits, key=lambda fit: _cost(fit, fits))
    if harmonics is None:
        fits = [best] + [fit_series(time, values, best.periods, best.decay, more) for more in (8, _MOST_HARMONICS)]
        best = min(fits, key=lambda fit: _cost(fit, fits))
    return best


def stands_out(series: Series, values: Floats) -> bool:
    """Tell whether the oscillation is more than the search would have found in the noise alone."""
    gain = len(values) * math.log(_surprise(values) / _surprise(series.residuals))
    return gain > 2 * math.log(len(values)) + 4 * (series.harmonics + 2)


def mean_of_series(series: Series, time: Floats) -> Mean:
    """Return the constant term, with the uncertainty that the residuals give it."""
    from scipy.fft import dct

    def model(periods: float, decay: float) -> Floats:
        return _terms(time, periods, decay, series.harmonics) @ series.coefficients

    step, centre = 1e-6, model(series.periods, series.decay)
    slopes = [model(series.periods + step, series.decay) - centre, model(series.periods, series.decay + step) - centre]
    others = np.linalg.qr(
        np.column_stack([_terms(time, series.periods, series.decay, series.harmonics)[:, 1:], *slopes])
    )
    constant = 1 - others.Q @ others.Q.sum(axis=0)  # the part of a constant that no other term can imitate
    noise = mean_of(series.residuals)
    if not noise.standard:
        return Mean(series.mean, 0.0, math.inf)
    # The fit has absorbed some of the slow components from which the noise is judged.
    count = int(noise.degrees_of_freedom)
    left = max(count - float(np.sum(dct(others.Q, axis=0, norm="ortho")[1 : count + 1] ** 2)), 1.0)
    return Mean(series.mean, noise.standard * math.sqrt(count / left / max(np.mean(constant**2), 1e-12)), left)


def _terms(time: Floats, periods: float, decay: float, harmonics: int) -> Floats:
    turns = np.cumprod(np.broadcast_to(np.exp(1j * math.tau * periods * time), (harmonics, len(time))), axis=0)
    waves = turns * np.exp(-decay * time)
    return np.vstack([np.ones(len(time)), waves.imag, waves.real]).T


def _solve(time: Floats, values: Floats, periods: float, decay: float, harmonics: int) -> Series:
    periods, decay = max(float(periods), 0.5), float(np.clip(decay, *_DECAY_RANGE))
    terms = _terms(time, periods, decay, harmonics)
    coefficients = np.linalg.lstsq(terms.T @ terms, terms.T @ values, rcond=1e-12)[0].astype(float)
    return Series(periods, decay, harmonics, coefficients, values - terms @ coefficients)


def _surprise(values: Floats) -> float:
    """Return the variance of what each value does not take over from the one before, so slow noise is no signal."""
    before, after = values[:-1], values[1:]
    return float(np.var(after - (before @ after) / (before @ before + 1e-30) * before)) + 1e-30


def _guesses(time: Floats, values: Floats) -> list[float]:
    """Return numbers of periods to start from. The strongest line of the spectrum may be a harmonic."""
    cells, padding = 2 * len(time), 8
    gridded = np.bincount(np.rint(time * cells).astype(int), values - values.mean())
    power = np.abs(np.fft.rfft(gridded, padding * cells))[: padding * len(time) // 3]
    strongest = (padding + int(power[padding:].argmax())) / padding
    guesses = [strongest / order for order in range(1, 6) if strongest / order >= 1]
    # So few periods blur the spectrum's lines into each other.
    return guesses + ([strongest * 0.85, strongest * 1.15] if strongest < 3 else [])


def _cost(fit: Series, rivals: list[Series]) -> float:
    """Return Schwarz's criterion, with readings that remember each other counted as one."""
    closest = min(rivals, key=lambda rival: float(rival.residuals.var()))
    independent = len(fit.residuals) / memory(closest.residuals)
    # A longer period can always imitate a shorter one, so it has to earn its place.
    terms = 2 * fit.harmonics - 4 * math.log(fit.periods)
    return independent * math.log(fit.residuals.var() + 1e-18) + terms * math.log(len(fit.residuals))
