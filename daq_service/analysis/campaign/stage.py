"""The campaign's stage of the pipeline."""

import math
from collections.abc import Sequence
from dataclasses import replace

from daq_service.analysis.campaign.averages import LiveAverage
from daq_service.analysis.campaign.bins import BIN_S
from daq_service.analysis.campaign.bodies import result
from daq_service.analysis.campaign.curve import curve_result, exclusions
from daq_service.analysis.campaign.gauges import Gauges
from daq_service.analysis.campaign.index import Calibration, IndexCalibrator, signal_channels, signal_pa
from daq_service.analysis.campaign.labels import Labels
from daq_service.analysis.campaign.points import Point, Step
from daq_service.analysis.campaign.steady import SteadyFinder, stability_checks
from daq_service.measurement.uncertainty import Inputs, budget
from daq_service.results import Json, Result, plain, timed_id
from daq_service.rig import Rig
from daq_service.rig.campaign import ACOUSTIC_DISCHARGE, INDEX_DISCHARGE
from daq_service.samples import Channel, Samples

_MEMORY_S = 2 * 3600.0  # how far back a cascade's first step may lie
_MOST_POINTS = 300  # in the live curve; a report takes all
_LIVE_S = 2 * BIN_S
_BULKY = ("budget", "channels", "checks")


class Campaign:
    """Turns samples and closures into points, the curve, the index, comparisons and averages.

    It has no clock or I/O. A block is evaluated only when the next one comes, so that the closures which it completed
    have been handed over, and results do not depend on block sizes. `history` holds earlier runs' results.
    """

    def __init__(self, rig: Rig, run_id: str = "", history: Sequence[Result] = ()) -> None:
        self._rig, self._run_id = rig, run_id
        self._gauges = Gauges(rig)
        self._bins = self._gauges.bins
        self._finder = SteadyFinder(rig.steady, rig.pressure_time.leakage if rig.pressure_time else 0.0)
        self._labels = Labels(history)
        self._excluded = exclusions(history)
        self._index = IndexCalibrator(rig, rig.index, history, self._excluded) if rig.index else None
        self._averages = [LiveAverage(rig, run_id, self._gauges, *entry) for entry in rig.average.items()]
        self._memory_s = max([_MEMORY_S, *(average.window for average in rig.average.values())])
        self._points: dict[str, Json] = {}
        for earlier in history:
            if earlier.kind == "point":
                self._keep(earlier)
        # After a crash the end of a run is fed again, and the points that it has already given must not come twice.
        found_s = [
            each.end_s
            for each in history
            if each.kind == "point" and each.id == timed_id(run_id, "point", each.start_s)
        ]
        self._found_s = max(found_s, default=-math.inf)
        self._done_s = -math.inf  # every reading before this has been taken
        self._live: tuple[float, dict[str, float | None]] | None = None  # None while no samples come

    @property
    def channels(self) -> tuple[Channel, ...]:
        means = {name: average.unit for average in self._averages for name in average.values()}
        return tuple(Channel(name, unit) for name, unit in (self._rig.derived_units() | means).items())

    def feed(self, samples: Samples) -> list[Result]:
        if not self._gauges.si_units or not len(samples.time_s):
            return []
        self._bins.add(samples)
        self._live = self._live or (-math.inf, {})
        return self._advance(float(samples.time_s[0]))

    def finish(self) -> list[Result]:
        """Evaluate the samples that are left, because the input ended or fell silent. Feeding may go on afterwards."""
        if not self._live:
            return []
        self._live = None
        results = self._advance(self._bins.newest_s)
        end_s = self._bins.newest_s // BIN_S * BIN_S
        return results + self._due_averages(end_s, last=True)

    def take_closure(self, closure: Result) -> list[Result]:
        """Return the closure with its label and each step's point, and then what follows from it."""
        earlier = self._advance(closure.end_s) if self._live else []
        steps: list[Json] = [dict(step, point=None) for step in closure.body["steps"]]
        spans_s = [(step["steady_from_s"], step["steady_to_s"]) for step in steps]
        label = self._labels.for_closure(next((end_s for _, end_s in spans_s if end_s is not None), math.nan))
        following: list[Result] = []
        index = self._calibration(closure.start_s)
        for number, (step, span_s) in enumerate(zip(steps, spans_s, strict=True), 1):
            if None not in span_s and (self._rig.efficiency or self._gauges.meters):
                name = f"{closure.id}-step-{number}"
                point = Point(self._rig, self._gauges, span_s, index, Step(step, closure.body["valid"]))
                origin = {"source": "closure", "closure": closure.id, "step": number, "label": label}
                following += self._point_results(point, name, span_s, origin)
                step["point"] = self._points.get(name)
                self._calibrate(name, closure, point)
        enriched = replace(closure, body=closure.body | {"label": label, "steps": steps})
        return [enriched, *earlier, *following, *self._revised(closure.id, closure)]

    def annotate(self, annotation: Result) -> list[Result]:
        """Take an operator's label, note or exclusion, and return the results that it changes."""
        note = annotation.body
        if note["action"] == "label":
            self._labels.set(note["text"])
            self._finder.start_again()
        if note["action"] != "exclude":
            return []
        self._excluded |= exclusions([annotation])
        return self._revised(note["target"], annotation)

    def values(self) -> dict[str, float | None]:
        """Return the newest value of each computed channel."""
        values: dict[str, float | None] = dict.fromkeys(channel.name for channel in self.channels)
        if not self._live:
            return values
        end_s = self._bins.newest_s // BIN_S * BIN_S
        if self._live[0] != end_s:
            self._live = end_s, self._computed(end_s)
        return values | self._live[1] | dict(item for average in self._averages for item in average.values().items())

    def hindrances(self) -> list[str]:
        """Return why a closure that started now would give no valid point."""
        turbine = self._rig.efficiency
        if not (turbine and self._live):
            return []
        means = self._bins.means(self._bins.newest_s - _LIVE_S - BIN_S, self._bins.newest_s)
        if silent := [name for name in turbine.needed if math.isnan(means[name])]:
            return [f"no efficiency without a reading of {', '.join(silent)}"]
        checks = stability_checks(list(self._finder.readings)[-4:], self._rig.steady)
        # The figure changes all the time, and a reason that does would be announced again and again.
        return [
            f"the {check['name']} is not steady"
            for check in checks
            if not check["passed"] and check["name"] != "discharge"
        ]

    def _advance(self, now_s: float) -> list[Result]:
        """Take each reading that is complete, passing over times without samples."""
        results: list[Result] = []
        length_s, until_s = self._finder.reading_s, self._bins.complete_s(now_s)
        first_s = start_s = max(self._done_s, math.ceil(self._bins.first_s / length_s) * length_s)
        while start_s + length_s <= until_s:
            self._done_s = start_s + length_s
            if self._gauges.meters or self._rig.efficiency:
                results += self._take_reading(start_s, self._done_s)
            results += self._due_averages(self._done_s, last=False)
            if (next_s := min(self._bins.next_s(self._done_s), until_s)) > self._done_s + _MEMORY_S:
                self._done_s = next_s // length_s * length_s
                self._finder.readings.clear()
            start_s = self._done_s
        if start_s > first_s:
            self._bins.forget(first_s - self._memory_s)
        return results

    def _take_reading(self, start_s: float, end_s: float) -> list[Result]:
        found = self._finder.take(self._gauges.plant(start_s, end_s, self._calibration(start_s)).watched())
        if not self._finder.held:
            self._labels.load_changed(end_s)
        span_s = end_s - self._finder.duration_s, end_s
        if not found or span_s[0] < self._found_s:
            return []
        point = Point(self._rig, self._gauges, span_s, self._calibration(span_s[0]))
        if point.may_be_still():
            return []
        label = self._labels.for_point(span_s[0]) if point.body["valid"] else None
        origin = {"source": "steady", "closure": None, "step": None, "label": label}
        results = self._point_results(point, timed_id(self._run_id, "point", span_s[0]), span_s, origin)
        return results + self._revised(results[0].id, results[0])

    def _point_results(self, point: Point, name: str, span_s: tuple[float, float], origin: Json) -> list[Result]:
        results = []
        if self._rig.efficiency or origin["source"] == "steady":
            results.append(result(self._rig, "point", name, *span_s, origin | point.body))
            self._keep(results[0])
        if comparison := point.comparison():
            head = {"point": name if results else None, "closure": origin["closure"], "label": origin["label"]}
            results.append(result(self._rig, "comparison", f"{name}-comparison", *span_s, head | comparison))
        return results

    def _keep(self, point: Result) -> None:
        self._points[point.id] = {key: value for key, value in point.body.items() if key not in _BULKY}
        if len(self._points) > _MOST_POINTS:
            # Weeks of steady points must not push out the closures, which cost far more.
            steady = [name for name, body in self._points.items() if body["source"] == "steady"]
            del self._points[steady[0] if len(steady) > _MOST_POINTS // 2 else next(iter(self._points))]

    def _calibrate(self, name: str, closure: Result, point: Point) -> None:
        if self._index and closure.body["valid"] and point.is_sound(list(signal_channels(self._rig))):
            self._index.add(name, closure, point.discharge, budget(signal_pa(self._rig, point.plant.readings)))

    def _revised(self, target: str, cause: Result) -> list[Result]:
        """Return the index and the curve, each if the closure or point `target` has a part in it."""
        results = [self._index.result(cause)] if self._index and self._index.rests_on(target) else []
        points = self._points.values()
        if self._rig.efficiency and any(target in (point["id"], point["closure"]) for point in points):
            results.append(curve_result(self._rig, self._rig.efficiency.curve, points, self._excluded, cause))
        return results

    def _due_averages(self, time_s: float, last: bool) -> list[Result]:
        due = [average for average in self._averages if average.is_due(time_s, last)]
        return [renewed for average in due for renewed in average.renew(time_s, self._calibration(time_s))]

    def _calibration(self, time_s: float) -> Calibration | None:
        return self._index.at(time_s) if self._index else None

    def _computed(self, end_s: float) -> dict[str, float | None]:
        span_s, index = (end_s - _LIVE_S, end_s), self._calibration(math.inf)
        values = self._gauges.plant(*span_s, index).channels()
        for meter in (ACOUSTIC_DISCHARGE, INDEX_DISCHARGE):
            if not math.isnan(values.get(meter, math.nan)):
                discharge = self._gauges.plant(*span_s, index, Inputs()).discharge(meter)
                values[f"{meter}_uncertainty"] = budget(discharge).expanded
        return dict(plain(values))
