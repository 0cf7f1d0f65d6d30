"""The end-point study of the NTNU paper: what other limits of integration would have given."""

import math
from dataclasses import dataclass

import numpy as np

from daq_service.measurement.floats import Floats
from daq_service.measurement.pressure_time.after_wave import decay_per_period
from daq_service.measurement.pressure_time.diagram import Diagram

END_POINTS = 100
MOST_PEAKS = 12


@dataclass(frozen=True)
class EndPoints:
    time_s: Floats  # evenly spaced
    discharge_m3_s: Floats
    peak_time_s: Floats  # just after the filtered after-wave's peaks
    peak_discharge_m3_s: Floats
    used_m3_s: float


def delay_after_peak_s(period_s: float, peak_ratio: float) -> float:
    """Return how long after a peak a damped cosine's remaining integral is zero."""
    frequency = 2 * math.pi / period_s
    return 2 * math.atan(-math.log(peak_ratio) / period_s / frequency) / frequency


def study(diagram: Diagram, time_s: Floats, ending_here_m3_s: Floats, used_m3_s: float) -> EndPoints:
    """Return the study, given the discharge that an end at each sample of the diagram would give."""
    first = diagram.stop + diagram.static.delay
    even = np.linspace(first, len(time_s) - 1, END_POINTS)
    peaks = _peak_end_points(diagram, first)
    index = np.arange(len(time_s))
    return EndPoints(
        np.interp(even, index, time_s),
        np.interp(even, index, ending_here_m3_s),
        np.interp(peaks, index, time_s),
        np.interp(peaks, index, ending_here_m3_s),
        used_m3_s,
    )


def _peak_end_points(diagram: Diagram, first: int) -> Floats:
    wave, step_s = diagram.static.wave, abs(diagram.step_s)
    if wave is None:
        return np.empty(0)
    period = wave.period_s / step_s
    after_pa = diagram.dp_pa[first : first + round((MOST_PEAKS / 2 + 2) * period)] - diagram.static.pressure_pa
    # A window of one period and a half passes the wave and next to none of its harmonics, without shifting it.
    window = np.hanning(2 * round(0.6 * period) + 3)
    if len(after_pa) < len(window) + 2:
        return np.empty(0)
    size = len(after_pa) + len(window)
    filtered = np.fft.irfft(np.fft.rfft(after_pa, size) * np.fft.rfft(window, size), size)[
        len(window) - 1 : len(after_pa)
    ]
    slope = np.diff(filtered)
    turns = np.flatnonzero(slope[:-1] * slope[1:] < 0)[:MOST_PEAKS]
    peaks = turns + 0.5 + slope[turns] / (slope[turns] - slope[turns + 1]) + len(window) // 2
    ratio = decay_per_period(after_pa, np.zeros(1), step_s, wave.period_s, diagram.static.floor) or 1.0
    return first + peaks + delay_after_peak_s(wave.period_s, min(ratio, 1.0)) / step_s
