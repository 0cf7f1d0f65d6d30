"""The spectrum of a steady stretch: the wave that swings in it, and its noise.

Noise is given as D, the variance that it adds to the pressure's integral each second, in Pa^2 s. D is half the
one-sided spectral density near zero frequency, so it allows for autocorrelation.
"""

import math
from dataclasses import dataclass

import numpy as np

from daq_service.measurement.floats import Floats

FLOOR_BAND_HZ = 15.0
FEWEST_CYCLES = 2.7


@dataclass(frozen=True)
class Wave:
    period_s: float
    swing_pa_s: float  # the mean amplitude of its integral


def detrended(values: Floats) -> Floats:
    place = np.linspace(-1, 1, len(values))
    return values - values.mean() - place * (place @ values) / (place @ place)


def noise_floor(dp_pa: Floats, step_s: float) -> float:
    """Return D from the lower quartile of the spectrum, which waves and tones hardly raise."""
    window = np.hanning(len(dp_pa) + 2)[1:-1]
    power = np.abs(np.fft.rfft(detrended(dp_pa) * window)) ** 2 * step_s / (window @ window)
    bins = max(2, min(round(FLOOR_BAND_HZ * len(dp_pa) * step_s), len(power) // 2))
    quartile = bins // 4
    return float(np.partition(power[1 : bins + 1], quartile)[quartile]) / -math.log(1 - (quartile + 0.7) / (bins + 0.4))


def slow_noise(dp_pa: Floats, step_s: float, duration_s: float) -> tuple[float, int]:
    """Return D at the frequencies that an integral over `duration_s` lets through, and its degrees of freedom."""
    power = np.abs(np.fft.rfft(detrended(dp_pa))) ** 2 * step_s / len(dp_pa)
    bins = min(max(16, round(2 * len(dp_pa) * step_s / duration_s)), len(power) - 1)
    return float(power[1 : bins + 1].sum()) / max(bins - 0.5, 0.5), max(2 * bins - 1, 1)


def strongest_wave(dp_pa: Floats, step_s: float, floor: float) -> Wave | None:
    """Return the oscillation that moves the integral most, if one stands clear of the noise and of slow change."""
    count = len(dp_pa)
    # A dying wave is largest at the start, so only the far end fades out.
    fade = np.cos(np.linspace(0, math.pi / 2, count)) ** 2
    size = 1 << (3 * count).bit_length()
    spectrum = np.abs(np.fft.rfft((dp_pa - np.average(dp_pa, weights=fade * (1 - fade) + 1e-12)) * fade, size))
    power = spectrum**2 * step_s / (fade @ fade)
    inner = power[1:-1]
    peaks = np.flatnonzero((inner > 15 * floor) & (inner > power[:-2]) & (inner >= power[2:])) + 1
    peaks = peaks[peaks >= FEWEST_CYCLES * size / count]
    total = np.cumsum(power)
    low, high = peaks * 2 // 5, peaks * 7 // 10
    peaks = peaks[power[peaks] * (high - low) > 5 * (total[high] - total[low])]
    if not len(peaks):
        return None
    peak = int(peaks[np.argmax(spectrum[peaks] / peaks)])
    left, top, right = spectrum[peak - 1 : peak + 2]
    period_s = size * step_s / (peak + 0.5 * (left - right) / (left - 2 * top + right))
    return Wave(float(period_s), float(top / fade.sum() * period_s / math.pi))


def amplitudes(dp_pa: Floats, step_s: float, period_s: float, cycles: int) -> Floats:
    """Return the amplitude at one period in each successive group of `cycles` periods."""
    length = round(cycles * period_s / step_s)
    groups = dp_pa[: len(dp_pa) // length * length].reshape(-1, length)
    window = np.hanning(length + 2)[1:-1]
    turning = window * np.exp(-2j * math.pi * step_s / period_s * np.arange(length))
    return np.abs((groups - groups.mean(axis=1, keepdims=True)) @ turning) * 2 / window.sum()


def decay_per_period(after_pa: Floats, before_pa: Floats, step_s: float, period_s: float, floor: float) -> float | None:
    """Return the ratio of successive peaks, if a wave that was not there before outlasts a few periods."""
    ratios = []
    for cycles in (2, 4, 8):
        sizes = amplitudes(after_pa, step_s, period_s, cycles)
        earlier = amplitudes(before_pa, step_s, period_s, cycles)
        tone_pa = math.sqrt(np.mean(earlier**2)) if len(earlier) else float(before_pa.std())
        # A tone that went with the flow, and is gone once the wave has died, cannot be taken for the wave.
        late = sizes[max(2, len(sizes) // 2) :]
        if len(late) >= 4:
            tone_pa = min(tone_pa, 3 * math.sqrt(np.mean(late**2)))
        noise_pa = math.sqrt(6 * floor / (cycles * period_s))
        if len(sizes) >= 2 and min(sizes[:2]) > max(1.5 * tone_pa, 4 * noise_pa, 1e-6):
            ratios.append(float(sizes[1] / sizes[0]) ** (1 / cycles))
    # The longest groups measure best, unless they disagree with the first swings and so show something else.
    return ratios[-1] if ratios and ratios[-1] < 1.05 and ratios[0] > 0.75 * ratios[-1] else None
