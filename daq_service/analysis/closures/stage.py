"""The closure's stage of the pipeline."""

import logging
import math

import numpy as np

from daq_service.analysis.closures.framer import Framer, si_conversion
from daq_service.analysis.closures.message import closure_result, steady_span_s
from daq_service.analysis.closures.setup import setup_of
from daq_service.analysis.closures.status import hindrances, progress, why_no_closure
from daq_service.analysis.closures.tracks import Track
from daq_service.measurement.pressure_time.closure import Closure, unsolved
from daq_service.measurement.pressure_time.history import Frames
from daq_service.measurement.pressure_time.setup import Setup
from daq_service.measurement.pressure_time.tracker import LONGEST_LEAD_S, Tracker
from daq_service.results import Json, Result, timed_id
from daq_service.rig import Rig
from daq_service.rig.pressure_time import PressureTime
from daq_service.samples import Samples

REFERENCE_RATE_HZ = 2.0

log = logging.getLogger(__name__)


class Closures:
    """Turns samples into closure results."""

    def __init__(self, rig: Rig, method: PressureTime, run_id: str) -> None:
        self._rig, self._method, self._run_id = rig, method, run_id
        self._framer = Framer(rig, method)
        self._tracker: Tracker | None = None
        self._reference: Track | None = None
        self._progress_failed = False

    def feed(self, samples: Samples) -> list[Result]:
        self._note_reference(samples)
        return self._take(self._framer.feed(samples))

    def finish(self) -> list[Result]:
        results = self._take(self._framer.finish())
        return results + (self._results(self._tracker.finish(), self._tracker.setup) if self._tracker else [])

    def progress(self) -> Json:
        try:
            return progress(self._tracker)
        except Exception:  # the provisional figure is not worth the closure that it belongs to
            if not self._progress_failed:
                log.exception("the provisional discharge failed")
            self._progress_failed = True
            return progress(None)

    def hindrances(self) -> list[str]:
        return hindrances(self._tracker)

    def why_no_closure(self) -> str:
        return why_no_closure(self._tracker)

    @property
    def resume_s(self) -> float:
        return self._tracker.resume_s if self._tracker else -math.inf

    def _take(self, frames: Frames | None) -> list[Result]:
        if frames is None:
            return []
        if self._tracker is None:
            self._tracker = Tracker(setup_of(self._rig, self._method, self._framer.channels), self._framer.rate_hz)
        return self._results(self._tracker.feed(frames), self._tracker.setup)

    def _results(self, closures: list[Closure], setup: Setup) -> list[Result]:
        results = []
        for closure in closures:
            try:
                results.append(self._result(closure, setup))
            except Exception as error:
                results.append(self._result(unsolved(closure.steps, error), setup))
        return results

    def _result(self, closure: Closure, setup: Setup) -> Result:
        first, last = closure.steps[0], closure.steps[-1]
        identity = {"id": timed_id(self._run_id, "closure", last.movement.stop_s), "rig": self._rig.name}
        window_s = first.window_s[0], last.window_s[1]
        if failure := next((step.failure for step in closure.steps if step.failure), None):
            log.error("the evaluation of %s failed", identity["id"], exc_info=failure)
        return closure_result(closure, setup, identity, window_s, self._reference_m3_s(*steady_span_s(first)))

    def _note_reference(self, samples: Samples) -> None:
        channel = next((channel for channel in samples.channels if channel.name == self._method.reference), None)
        if channel is None:
            return
        self._reference = self._reference or Track({channel.name: si_conversion(self._rig, channel)}, REFERENCE_RATE_HZ)
        time_s = self._reference.rows[0]
        self._reference.drop(max(int(np.searchsorted(time_s, self.resume_s - LONGEST_LEAD_S)), len(time_s) - 50_000))
        self._reference.add(samples)

    def _reference_m3_s(self, from_s: float | None, to_s: float | None) -> float:
        if self._reference is None or from_s is None or to_s is None:
            return math.nan
        time_s, values, clipped = self._reference.rows
        # A mean that straddles the end of the steady flow would take in the closure.
        chosen = (time_s >= from_s) & (time_s <= to_s - 1 / REFERENCE_RATE_HZ) & np.isfinite(values)
        return float(values[chosen].mean()) if chosen.any() and not clipped[chosen].any() else math.nan
