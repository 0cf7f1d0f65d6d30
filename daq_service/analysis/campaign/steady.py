"""Finding steady operating points."""

import math
from collections import deque
from collections.abc import Sequence
from statistics import fmean

from daq_service.analysis.campaign.bins import BIN_S
from daq_service.measurement.steadiness import has_settled, variation
from daq_service.results import Json
from daq_service.rig.efficiency import Steady

Reading = dict[str, float]  # the watched quantities, each a mean over a tenth of a point's duration


def reading_length_s(limits: Steady) -> float:
    return max(limits.duration // (10 * BIN_S), 1) * BIN_S


def stability_checks(readings: Sequence[Reading], limits: Steady) -> list[Json]:
    """Return how far each quantity that was measured strays from its mean, beside its limit."""
    checks = []
    for name in readings[0] if readings else ():
        values = [reading[name] for reading in readings if not math.isnan(reading[name])]
        if len(values) > 1:
            value, limit = 100 * variation(values), 100 * getattr(limits, name)
            checks.append({"name": name, "value": value, "limit": limit, "unit": "%", "passed": value <= limit})
    return checks


def unsteadiness(checks: Sequence[Json]) -> list[str]:
    return [
        f"the {check['name']} varies by {min(check['value'], 100):.2f} %, and the limit is {check['limit']:g} %"
        for check in checks
        if not check["passed"]
    ]


class SteadyFinder:
    """Finds the first stretch of steady running at each load. The load must change before there is another."""

    def __init__(self, limits: Steady, leakage_m3_s: float) -> None:
        self._limits, self._shut_m3_s = limits, 2 * leakage_m3_s
        self.reading_s = reading_length_s(limits)
        self._count = math.ceil(limits.duration / self.reading_s)
        self.duration_s = self._count * self.reading_s
        self.readings: deque[Reading] = deque(maxlen=self._count)
        self.held: Reading | None = None  # the last point, for as long as the plant stays at it

    def start_again(self) -> None:
        self.readings.clear()
        self.held = None

    def take(self, reading: Reading) -> bool:
        """Take the next reading, and tell whether a point ends with it."""
        self.readings.append(reading)
        if self.held and self._moved(self.held, reading, limits=3):
            self.held = None
        if len(self.readings) < self._count:
            return False
        series = {name: [each[name] for each in self.readings] for name in reading}
        means = {name: fmean(values) for name, values in series.items()}
        if self.held and not self._moved(self.held, means, limits=1):
            return False
        if means["discharge"] <= self._shut_m3_s:
            return False
        if not all(means[name] > 0 and has_settled(series[name], getattr(self._limits, name)) for name in series):
            return False
        self.held = means
        return True

    def _moved(self, held: Reading, now: Reading, limits: float) -> bool:
        return any(abs(now[name] / held[name] - 1) > limits * getattr(self._limits, name) for name in held)
