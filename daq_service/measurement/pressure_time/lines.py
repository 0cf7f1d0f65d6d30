"""The running and the static line, and the limits of integration.

Both lines are found the same way, from a stretch of pressure that is ordered away from the gate's movement. A limit
is not one instant but a weighted mean of many. The weights are a few moving averages in a row, each a whole number
of the wave's periods wide, so the wave and its harmonics cancel whether or not they have died away.
"""

import math
from dataclasses import dataclass

import numpy as np

from daq_service.measurement.floats import Floats
from daq_service.measurement.pressure_time.after_wave import Wave, noise_floor, strongest_wave

NEGLIGIBLE = 5e-5  # of the integral
SETTLING_MARGIN = 1.4


@dataclass(frozen=True)
class Line:
    """Arrays count samples away from the movement."""

    pressure_pa: float
    weights: Floats  # of each sample in the line
    halves: tuple[Floats, Floats]  # the same for the nearer and the farther half
    halves_pa: tuple[float, float]
    taper: Floats  # how much of each sample is integrated: it falls from 1 to 0 across the limit
    delay: int  # samples that the flow took to settle
    wave: Wave | None
    floor: float  # the noise, as D
    wander_pa_s: float  # the rms of the integral that neither the wave nor a steady drift explains

    @property
    def limit(self) -> int:
        """The middle of the weighted limit."""
        return round(float(self.taper.sum()))

    @property
    def centre(self) -> float:
        return _centre(self.weights)

    @property
    def slope(self) -> float:
        """The drift from the nearer to the farther half, in Pa a sample."""
        return (self.halves_pa[1] - self.halves_pa[0]) / self.half_distance

    @property
    def half_distance(self) -> float:
        return max(_centre(self.halves[1]) - _centre(self.halves[0]), 0.5)


def find_line(dp_pa: Floats, step_s: float, least_box_s: float, rise_pa: float, area_pa_s: float) -> Line:
    """Return the line of a stretch. `rise_pa` and `area_pa_s` give the rough size and the sign of the movement."""
    count = len(dp_pa)
    floor = noise_floor(dp_pa[count // 4 :], step_s)
    wave = strongest_wave(dp_pa, step_s, floor)
    if wave and wave.swing_pa_s < NEGLIGIBLE * abs(area_pa_s):
        wave = None
    # Averaging over its periods lets in more noise, which a small wave is not worth.
    worth_it = wave and wave.swing_pa_s**2 / 2 > floor * wave.period_s
    box, order = _box(count, least_box_s / step_s, wave.period_s / step_s if wave and worth_it else 1.0)
    smooth = smoothed(dp_pa, box, order)
    kernel = smoothed(np.pad([1.0], order * (box - 1)), box, order)

    last = len(smooth) - 1
    delay = min(_settling(smooth, len(kernel), rise_pa, area_pa_s / step_s), last // 2)

    rising = np.cumsum(kernel) - kernel / 2
    near, middle, far = (
        np.concatenate([np.zeros(at), rising, np.ones(last - at)]) for at in (delay, (delay + last + 1) // 2, last)
    )
    weights, nearer, farther = (part / part.sum() for part in (near - far, near - middle, middle - far))
    pressure_pa = float(weights @ dp_pa)
    return Line(
        pressure_pa=pressure_pa,
        weights=weights,
        halves=(nearer, farther),
        halves_pa=(float(nearer @ dp_pa), float(farther @ dp_pa)),
        taper=1 - near[: delay + len(kernel)],
        delay=delay,
        wave=wave,
        floor=floor,
        wander_pa_s=_wander(np.cumsum(smooth[delay:] - pressure_pa) * step_s),
    )


def _settling(smooth_pa: Floats, width: int, rise_pa: float, area: float) -> int:
    """Return how many samples pass before the pressure behaves as it does in the later part of the stretch."""
    later = len(smooth_pa) // 3
    if later < 3:
        return 0
    place = np.arange(len(smooth_pa)) - (later + len(smooth_pa) - 1) / 2
    rest_pa = smooth_pa - smooth_pa[later:].mean()
    rest_pa -= place * (place[later:] @ rest_pa[later:]) / (place[later:] @ place[later:])
    total = np.concatenate([[0.0], np.cumsum(rest_pa)])
    disturbed = np.zeros(len(smooth_pa) // 2, dtype=bool)
    for length in {min(max(1, round(width * times)), later // 2) for times in (0.25, 1, 4)}:
        sums = np.abs(total[length:] - total[:-length])
        disturbed |= sums[: len(disturbed)] > 4.5 * _rms(sums[later:]) + NEGLIGIBLE * abs(area)
    # A swing passes through its rest position, so one calm moment does not end the disturbance.
    ends = np.append(0, np.flatnonzero(disturbed) + 1)
    calm = np.diff(ends, append=2 * len(smooth_pa) + width) > np.maximum(width, ends // 2)
    first = int(ends[np.argmax(calm)])
    onward = math.copysign(1, rise_pa) * rest_pa[first:] / (_rms(rest_pa[later:]) + NEGLIGIBLE * abs(rise_pa) or 1.0)
    if first or onward[0] > 2.5:
        first += int(np.argmax(onward <= 1))
    # What is left of a settling flow hides in the noise well before it has stopped counting.
    return round(SETTLING_MARGIN * first)


def _rms(values: Floats) -> float:
    return math.sqrt(values @ values / len(values))


def _box(count: int, least: float, period: float) -> tuple[int, int]:
    """Return the width and the number of the moving averages, such that they leave room for the line."""
    fewest = max(1, math.ceil(least / period))
    # Of two widths that serve, the one nearer to a whole number of samples cancels better.
    periods = min((fewest, fewest + 1), key=lambda n: max(abs(n * period - round(n * period)) / (n * period), 0.02))
    periods = max(1, min(periods, int(count / 5 / period)))
    box = max(1, min(round(periods * period), (count - 3) // 2))
    return box, 3 if 5 * box <= count else 2


def smoothed(values: Floats, box: int, order: int) -> Floats:
    """Return `order` moving averages in a row, each `box` samples wide."""
    offset = values[0]
    values = values - offset
    for _ in range(order):
        total = np.concatenate([[0.0], np.cumsum(values)])
        values = (total[box:] - total[:-box]) / box
    return values + offset


def _centre(weights: Floats) -> float:
    return float(weights @ np.arange(len(weights)))


def _wander(integral: Floats) -> float:
    if len(integral) < 4:
        return 0.0
    place = np.linspace(-1, 1, len(integral))
    rest = integral - integral.mean()
    for shape in (place, place**2 - np.mean(place**2)):
        rest = rest - shape * (shape @ rest) / (shape @ shape)
    return _rms(rest)
