"""What a transducer does to the quantity that it measures."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from simulators.signals import Floats, Signal, Source, grid, sample

_TABLE_SIZE = 1 << 16
_POINTS_PER_TIME_CONSTANT = 8
_LAG_MEMORY = 12  # time constants, after which e^-12 of the past is left
_LONGEST_LAG_STEP_S = 0.005


@dataclass(frozen=True)
class Sensor:
    """A transducer's errors, in the unit of what it measures. A reading depends on the time and the seed alone."""

    noise: float = 0.0  # rms of the turbulence: white noise through a first-order low-pass
    noise_of_reading: float = 0.0  # more of the same, as a share of the reading
    noise_corner_hz: float = 5.0
    tone: float = 0.0  # amplitude of the runner's tone
    tone_hz: float = 7.3
    hum: float = 0.0  # amplitude of the mains hum
    hum_hz: float = 50.0
    offset: float = 0.0
    drift_per_s: float = 0.0
    gain: float = 1.0
    lag_s: float = 0.0  # first-order time constant
    delay_s: float = 0.0
    limits: tuple[float, float] = (-math.inf, math.inf)
    seed: int = 0

    def watch(self, source: Source) -> Signal:
        """Return the signal that this sensor gives of a true one."""

        def reading(time_s: Floats) -> Floats:
            values = self.gain * self._lagged(source, time_s - self.delay_s)
            return np.clip(values + self._disturbance(values, time_s), *self.limits)

        return reading

    def _lagged(self, source: Source, time_s: Floats) -> Floats:
        if not self.lag_s:
            return sample(source, time_s)
        step_s = min(self.lag_s / _POINTS_PER_TIME_CONSTANT, _LONGEST_LAG_STEP_S)
        weights = np.exp(-np.arange(0, _LAG_MEMORY, step_s / self.lag_s))
        weights[0] /= 2
        dense_s = grid(time_s[0] - len(weights) * step_s, time_s[-1], step_s)
        lagged = np.convolve(sample(source, dense_s), weights / weights.sum(), "valid")
        return np.interp(time_s, dense_s[len(weights) - 1 :], lagged)

    def _disturbance(self, values: Floats, time_s: Floats) -> Floats:
        total = self.offset + self.drift_per_s * time_s
        if self.noise or self.noise_of_reading:
            step_s = 1 / (math.tau * self.noise_corner_hz * _POINTS_PER_TIME_CONSTANT)
            whole, part = np.divmod(time_s / step_s, 1)
            before, after = (self._turbulence[(whole.astype(np.int64) + k) % _TABLE_SIZE] for k in (0, 1))
            total += (self.noise + self.noise_of_reading * np.abs(values)) * (before + part * (after - before))
        if self.tone:
            total += self.tone * np.sin(math.tau * self.tone_hz * time_s + self.seed)
        if self.hum:
            total += self.hum * np.sin(math.tau * self.hum_hz * time_s + 2 * self.seed)
        return total

    @cached_property
    def _turbulence(self) -> Floats:
        """Coloured noise of unit variance that joins up end to start, so that it lasts for ever in flat memory."""
        spectrum = np.fft.rfft(np.random.default_rng(self.seed).standard_normal(_TABLE_SIZE))
        memory = math.exp(-1 / _POINTS_PER_TIME_CONSTANT)
        table = np.fft.irfft(spectrum / (1 - memory * np.exp(-1j * math.tau * np.fft.rfftfreq(_TABLE_SIZE))))
        return table / table.std()
