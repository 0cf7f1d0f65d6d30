"""Type A: the mean of readings that need not be independent, and the outliers among them."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, NDArray

from daq_service.measurement.floats import Floats
from daq_service.measurement.uncertainty import Inputs, Uncertain


@dataclass(frozen=True)
class Mean:
    value: float
    standard: float  # uncertainty of the mean
    degrees_of_freedom: float

    def as_input(self, inputs: Inputs, source: str, unit: str = "") -> Uncertain:
        """Return the mean as a random Type A input."""
        return inputs.add(
            source,
            self.value,
            standard=self.standard,
            type="A",
            degrees_of_freedom=self.degrees_of_freedom,
            random=True,
            unit=unit,
        )


def mean_of(readings: ArrayLike) -> Mean:
    """Return the mean of finite readings in time order, with an uncertainty that allows for autocorrelation.

    The mean is the series' slowest cosine component, so the next slowest show how far it scatters. Each of them is
    one degree of freedom; fewer are taken the longer the series remembers (Lazarus, Lewis, Stock and Watson's rule).
    """
    from scipy.fft import dct

    values = np.asarray(readings, dtype=float)
    mean = float(values.mean())
    if values.min() == values.max():
        return Mean(mean, 0.0, math.inf)
    independent = len(values) / memory(values)
    count = min(max(round(0.4 * independent ** (2 / 3)), 4), len(values) - 1)
    slowest = dct(values - mean, norm="ortho")[1 : count + 1]
    return Mean(mean, math.sqrt(np.mean(slowest**2) / len(values)), count)


def memory(readings: Floats) -> float:
    """Return how many readings count as one: the autocorrelation summed as far as it stays positive."""
    deviations = readings - readings.mean()
    size = 1 << (2 * len(deviations) - 1).bit_length()
    covariance = np.fft.irfft(np.abs(np.fft.rfft(deviations, size)) ** 2)[: len(deviations)]
    if covariance[0] == 0:
        return 1.0
    return float(1 + 2 * covariance[1 : np.argmax(covariance <= 0)].sum() / covariance[0])


def grubbs_limit(count: int, risk: float = 0.05) -> float:
    """Return how many standard deviations the farthest of `count` readings may lie from their mean."""
    from scipy.special import stdtrit

    t = stdtrit(count - 2, 1 - risk / (2 * count))
    return (count - 1) / math.sqrt(count) * math.sqrt(t**2 / (count - 2 + t**2))


def outliers(readings: ArrayLike, risk: float = 0.05) -> NDArray[np.bool_]:
    """Mark the readings that fail Grubbs' test. It is repeated only while more than six remain."""
    values = np.asarray(readings, dtype=float)
    marked = np.zeros(len(values), dtype=bool)
    while len(rest := values[~marked]) > (6 if marked.any() else 2):
        distance = np.where(marked, 0.0, np.abs(values - rest.mean()))
        rounding = 1e-9 * np.abs(rest).max()
        if distance.max() <= max(grubbs_limit(len(rest), risk) * rest.std(ddof=1), rounding):
            break
        marked[distance.argmax()] = True
    return marked
