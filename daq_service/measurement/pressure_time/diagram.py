"""The pressure-time diagram of one movement: the pressure between its two lines."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from daq_service.measurement.floats import Floats
from daq_service.measurement.pressure_time.after_wave import slow_noise
from daq_service.measurement.pressure_time.lines import SETTLING_MARGIN, Line, find_line, smoothed

SIGNIFICANT = 4.0  # standard deviations


@dataclass(frozen=True)
class Diagram:
    """Evenly spaced samples that run from the larger flow to the smaller.

    An opening is a closure seen backwards, so its samples are reversed and `step_s` is negative.
    """

    dp_pa: Floats
    step_s: float
    start: int  # of the movement
    stop: int
    running: Line
    static: Line
    running_noise: float  # as D; see after_wave
    static_noise: float
    degrees_of_freedom: int

    @property
    def duration_s(self) -> float:
        return (self.stop - self.start) * abs(self.step_s)

    @property
    def loss_pa(self) -> float:
        return self.static.pressure_pa - self.running.pressure_pa

    @property
    def span(self) -> slice:
        """The samples that are integrated."""
        return slice(self.start - len(self.running.taper), self.stop + len(self.static.taper))

    @cached_property
    def fade_in(self) -> Floats:
        """Over the span: how far the integration has begun."""
        return np.concatenate([self.running.taper[::-1], np.ones(self.span.stop - self.start)])

    @cached_property
    def fade_out(self) -> Floats:
        """Over the span: how far the integration still goes on."""
        return np.concatenate([np.ones(self.stop - self.span.start), self.static.taper])

    @cached_property
    def stopped(self) -> Floats:
        """Over all samples: roughly the part of the flow's change that has happened."""
        area = np.cumsum(self.dp_pa[self.start : self.stop] - self.running.pressure_pa)
        part = np.clip(area / (area[-1] or 1.0), 0, 1)
        return np.concatenate([np.zeros(self.start), part, np.ones(len(self.dp_pa) - self.stop)])

    @cached_property
    def weights_s(self) -> Floats:
        """Roughly what each sample's pressure adds to the area under the recovery line, lines included."""
        weights = np.zeros(len(self.dp_pa))
        weights[self.span] = self.fade_in * self.fade_out * self.step_s
        running_s, total_s = weights @ (1 - self.stopped) ** 2, weights.sum()
        weights[: self.start] -= running_s * self.running.weights[::-1]
        weights[self.stop :] -= (total_s - running_s) * self.static.weights
        return weights

    @cached_property
    def area_pa_s(self) -> float:
        """Roughly the momentum that the water lost, per unit of area."""
        return float(self.weights_s @ self.dp_pa)

    def scatter_pa(self, weights: Floats, noise: float) -> float:
        """Return the standard deviation that noise gives a weighted sum of samples."""
        return math.sqrt(noise * (weights @ weights) / abs(self.step_s))

    def unexplained_pa_s(self, line: Line, noise: float) -> float:
        """Return how much more a line's integral wanders than noise would make it."""
        # About a fitted parabola, a random walk has the mean square 0.043 D T. Chance may well triple that.
        expected = 3 * 0.043 * noise * len(line.weights) * abs(self.step_s)
        return math.sqrt(max(0.0, line.wander_pa_s**2 - expected))

    def shelf_pa_s(self, line: Line, noise: float) -> float:
        """Return the area of a low, level shelf between the movement and a line.

        It was integrated as a change of flow, but a jump of the transducer's zero looks the same.
        """
        away_pa = self.dp_pa[: self.start][::-1] if line is self.running else self.dp_pa[self.stop :]
        period = max(1, round(line.wave.period_s / abs(self.step_s))) if line.wave else 1
        shelf_pa = smoothed(away_pa, period, 1)[: round(line.delay / SETTLING_MARGIN)] - line.pressure_pa
        length_s = len(shelf_pa) * abs(self.step_s)
        if len(shelf_pa) < 12 or length_s < 1.0:
            return 0.0
        heights_pa = [np.average(third, weights=np.hanning(len(third))) for third in np.array_split(shelf_pa, 3)]
        height_pa = float(np.median(heights_pa))
        level = min(abs(np.diff(heights_pa))) < 0.25 * abs(height_pa)
        low = abs(height_pa) * (length_s + self.duration_s) < 0.5 * abs(self.area_pa_s)
        real = abs(height_pa) > SIGNIFICANT * math.sqrt(noise / (length_s / 3))
        return abs(height_pa) * (length_s + self.duration_s / 2) if level and low and real else 0.0

    @property
    def sampling_pa_s(self) -> float:
        """The standard deviation of the integral that comes of not knowing where a jump falls between two samples."""
        bends_pa = np.diff(self.dp_pa[self.start - 1 : self.stop + 1], 2)
        return abs(self.step_s) * math.sqrt(bends_pa @ bends_pa / 24)

    @property
    def swing_pa_s(self) -> float:
        """How far the after-wave carries the integral from its value at the end of the movement."""
        return float(np.abs(np.cumsum(self.dp_pa[self.stop :] - self.static.pressure_pa)).max()) * abs(self.step_s)

    def drift_pa(self, only_significant: bool) -> Floats:
        """Return the wandering of the zero that the slopes of the two lines imply.

        One slope gives way to the other as the flow changes, as it does when a forebay starts to fill.
        """
        slopes = []
        for line, noise in ((self.running, self.running_noise), (self.static, self.static_noise)):
            chance_pa = SIGNIFICANT * self.scatter_pa(line.halves[1] - line.halves[0], noise)
            slopes.append(
                line.slope if abs(line.halves_pa[1] - line.halves_pa[0]) > only_significant * chance_pa else 0
            )
        return np.cumsum(-slopes[0] * (1 - self.stopped) + slopes[1] * self.stopped)


def draw(dp_pa: Floats, step_s: float, start: int, stop: int) -> Diagram:
    """Return the diagram of a movement between two indices, with steady pressure on both sides."""
    size_s = abs(step_s)
    duration_s = (stop - start) * size_s
    before, after = dp_pa[:start][::-1], dp_pa[stop:]
    rise_pa = math.copysign(float(dp_pa[start:stop].mean() - before.mean()), step_s)
    running = find_line(before, size_s, 0.015 * duration_s, rise_pa, rise_pa * duration_s)
    static = find_line(after, size_s, 0.05 * duration_s, rise_pa, rise_pa * duration_s)
    noise, degrees_of_freedom = slow_noise(before[running.delay :], size_s, duration_s)
    # The after-wave hides the static line's slow noise, so that is scaled from the running line's.
    calmer = min(1.0, static.floor / running.floor) if running.floor else 1.0
    return Diagram(dp_pa, step_s, start, stop, running, static, noise, noise * calmer, degrees_of_freedom)
