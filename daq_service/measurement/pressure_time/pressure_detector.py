"""Finding the gate's movements in the pressure alone."""

import math
from bisect import bisect_left

import numpy as np

from daq_service.measurement.floats import Floats
from daq_service.measurement.pressure_time.setup import Movement

LOOK_BACK_S = 300.0
LONGEST_S = 900.0
BASELINE_S = 30.0
SHORTEST_REST_S = 4.0
SMOOTHING_S = 3.0
LEAST_COASTING_S = 0.25  # momentum over loss; less than this is the overshoot at the start of a movement


class PressureDetector:
    """Opens an episode when the pressure leaves its usual band, and closes it once the pressure has come to rest.

    The area between the pressure and its new resting level is the momentum that the water lost or gained, which a
    spike does not have. Whether the gate ended up shut is left to the evaluation.
    """

    def __init__(self, least_rise_pa: float, differential: bool) -> None:
        self._least_rise_pa = least_rise_pa
        self._differential = differential
        self._times_s: list[float] = []
        self._values_pa: list[float] = []
        self._slow_pa: list[float] = []  # smoothed, to see a movement under an after-wave that is still large
        self._rest_from_s = -math.inf
        self._level_pa = self._band_pa = self._slow_band_pa = math.nan
        self._review_s = -math.inf
        self.busy_since_s: float | None = None
        self._rising = False

    @property
    def current(self) -> Movement | None:
        """The movement so far."""
        if self.busy_since_s is None:
            return None
        return Movement(self.busy_since_s, self._times_s[-1], self._rising, unfinished=True)

    def step(self, time_s: float, dp_pa: float) -> Movement | None:
        """Take the next reading, and return the movement that it shows to be over."""
        if dp_pa != dp_pa:
            return None
        before_s, slow_pa = (self._times_s[-1], self._slow_pa[-1]) if self._times_s else (time_s, dp_pa)
        slow_pa += (dp_pa - slow_pa) * min(1.0, (time_s - before_s) / SMOOTHING_S)
        self._times_s.append(time_s)
        self._values_pa.append(dp_pa)
        self._slow_pa.append(slow_pa)
        if self.busy_since_s is not None:
            return self._review(self.busy_since_s) if time_s >= self._review_s else None
        if abs(dp_pa - self._level_pa) > self._band_pa or abs(slow_pa - self._level_pa) > self._slow_band_pa:
            self.busy_since_s, self._rising, self._review_s = before_s, dp_pa > self._level_pa, time_s
        elif time_s >= self._review_s:
            self._learn_band()
        return None

    def finish(self) -> Movement | None:
        """Return the movement under way when the input ends."""
        since_s, current = self.busy_since_s, self.current
        if since_s is None:
            return None
        movement = self._review(since_s, rest_s=0.3 * (self._times_s[-1] - since_s))
        if self.busy_since_s is None:
            return movement
        self.busy_since_s = None
        values_pa = self._values_pa[bisect_left(self._times_s, since_s) :]
        lasting = sum(value > self._level_pa + 2 * self._band_pa for value in values_pa) >= 3
        return current if self._rising and lasting else None

    def _learn_band(self) -> None:
        now_s = self._times_s[-1]
        if self._times_s[0] < now_s - 2 * LOOK_BACK_S:
            old = bisect_left(self._times_s, now_s - LOOK_BACK_S)
            del self._times_s[:old], self._values_pa[:old], self._slow_pa[:old]
        first = bisect_left(self._times_s, max(self._rest_from_s, now_s - BASELINE_S))
        count = len(self._times_s) - first
        if count < 8:
            return
        # The newest readings stay out, so that a slow rise cannot carry the band along with it.
        steady = slice(first, first + max(8, count * 3 // 4))
        values_pa, slow_pa = np.array(self._values_pa[steady]), np.array(self._slow_pa[steady])
        self._level_pa = _soft_mean(values_pa)
        self._band_pa = max(7 * _scatter_pa(values_pa), self._least_rise_pa)
        self._slow_band_pa = max(7 * math.sqrt(np.mean((slow_pa - self._level_pa) ** 2)), 0.2 * self._band_pa)
        self._slow_band_pa = max(self._slow_band_pa, self._least_rise_pa)
        self._review_s = now_s + 1.0

    def _review(self, since_s: float, rest_s: float | None = None) -> Movement | None:
        now_s = self._times_s[-1]
        self._review_s = now_s + max(0.5, 0.03 * (now_s - since_s))  # ever more rarely, for a constant cost per sample
        first = bisect_left(self._times_s, max(self._rest_from_s, since_s - LOOK_BACK_S))
        time_s, dp_pa = np.array(self._times_s[first:]), np.array(self._values_pa[first:])
        opened = int(np.searchsorted(time_s, since_s))
        rest = int(np.searchsorted(time_s, now_s - (rest_s or max(SHORTEST_REST_S, 0.5 * (now_s - since_s)))))
        if rest <= opened + 1 or len(time_s) - rest < 4:
            return None
        level_pa = _soft_mean(dp_pa[rest:])
        area = np.cumsum((dp_pa - level_pa) * np.diff(time_s, prepend=time_s[0]))
        final = _soft_mean(area[rest:])
        lost, gained = final - area[opened:rest].min(), area[opened:rest].max() - final
        closing = bool(lost > gained)
        sign, size = (1, lost) if closing else (-1, gained)
        start, stop = _pulse(sign * (area - final) / (size or 1.0), sign * (dp_pa - level_pa), opened, rest)
        rise_pa = size / max(time_s[stop] - time_s[start], 1e-9)
        middle = (rest + len(dp_pa)) // 2
        creep_pa = abs(_soft_mean(dp_pa[rest:middle]) - _soft_mean(dp_pa[middle:]))
        plain = abs(level_pa - self._level_pa) < self._band_pa
        real = stop - start > 2 and rise_pa > 0.5 * self._band_pa
        # A steady change of flow is level too, but has no pulse before it, and keeps a transducer above zero.
        explained = real and 0 < sign * (level_pa - self._level_pa) < size / LEAST_COASTING_S
        at_rest = creep_pa < max(0.02 * rise_pa, 0.5 * self._band_pa) and (
            plain or (explained and not self._above_zero(level_pa, rise_pa))
        )
        if not at_rest and now_s - since_s < LONGEST_S:
            return None
        self.busy_since_s, self._review_s = None, now_s
        if real or not plain:
            rest = max(rest, stop) if real else rest
            self._rest_from_s = time_s[rest]
            self._slow_pa[first + rest :] = _smoothed(time_s[rest:], dp_pa[rest:], level_pa)
            self._level_pa = self._band_pa = self._slow_band_pa = math.nan
        return Movement(float(time_s[start]), float(time_s[stop]), closing) if real else None

    def _above_zero(self, level_pa: float, rise_pa: float) -> bool:
        return self._differential and level_pa > 0.1 * rise_pa and self._level_pa < 0


def _scatter_pa(values_pa: Floats) -> float:
    """Return the standard deviation, less what an after-wave has lost since. Its past must not hide a reopening."""
    early, middle, late = (float(third.std()) for third in np.array_split(values_pa, 3))
    dying = len(values_pa) >= 30 and early > 1.3 * middle
    return max(late, middle**2 / early) if dying else float(values_pa.std())


def _soft_mean(values: Floats) -> float:
    """Return a mean that an oscillation hardly moves, whatever its phase at the ends."""
    return float(np.average(values, weights=np.hanning(len(values) + 2)[1:-1]))


def _pulse(area: Floats, rise_pa: Floats, opened: int, rest: int) -> tuple[int, int]:
    """Return the indices around the stretch in which `area` climbs from -1 to 0."""
    lowest = opened + int(np.argmin(area[opened:rest]))
    stop = lowest + int(np.argmax(area[lowest:] >= -0.002))
    start = lowest + int(np.flatnonzero(area[lowest : stop + 1] <= area[lowest] + 0.002)[-1])
    foot_pa = 0.02 * rise_pa[start : stop + 1].max()
    while start > 0 and rise_pa[start] > foot_pa:
        start -= 1
    return start, min(stop + 1, len(area) - 1)


def _smoothed(time_s: Floats, dp_pa: Floats, level_pa: float) -> list[float]:
    smoothed = [level_pa]
    for step_s, value in zip(np.diff(time_s).tolist(), dp_pa[1:].tolist(), strict=True):
        smoothed.append(smoothed[-1] + (value - smoothed[-1]) * min(1.0, step_s / SMOOTHING_S))
    return smoothed
