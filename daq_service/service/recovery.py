"""After a restart: what earlier runs found, and what they recorded but did not live to evaluate."""

import logging
import math
import threading
from collections.abc import Callable, Iterator
from dataclasses import replace

from daq_service.acquisition.scaling import Scaler
from daq_service.analysis.pipeline import Pipeline
from daq_service.results import Result
from daq_service.rig import parse_rig
from daq_service.service.ledger import Ledger
from daq_service.service.notes import cascade_notes
from daq_service.storage import Recorder, Run

log = logging.getLogger(__name__)


class Recovery:
    """Works in a thread of its own, so that measuring need not wait. If it is stopped, the next start goes on."""

    def __init__(self, recorder: Recorder, ledger: Ledger, show_earlier: Callable[[list[Result]], None]) -> None:
        self.has_history = threading.Event()
        self.done = threading.Event()
        self._recorder, self._ledger, self._show_earlier = recorder, ledger, show_earlier
        self._history: list[Result] = []
        self._stopping = False
        self._thread = threading.Thread(target=self._work, name="recovery", daemon=True)

    def start(self) -> None:
        self._thread.start()

    def stop(self) -> None:
        self._stopping = True

    def history(self) -> list[Result]:
        """Return the results of earlier runs, with those recovered so far, oldest first."""
        return list(self._history)

    def _work(self) -> None:
        try:
            self._recall()
        except Exception as error:
            self._report(f"the results of earlier runs cannot be read: {error!r}", error)
        self.has_history.set()
        for run in self._recorder.earlier.runs():
            try:
                if not run.finished and not self._stopping:
                    self._evaluate(run)
            except Exception as error:
                self._report(f"the end of run {run.id} cannot be evaluated, and is kept as it is: {error}", error)
        self.done.set()

    def _recall(self) -> None:
        earlier = self._recorder.earlier
        self._history = earlier.results(detail=False)
        self._ledger.recall(self._history)
        newest = next((result for result in reversed(self._history) if result.kind == "closure"), None)
        self._show_earlier(
            [replace(result, detail=earlier.detail(result)) if result is newest else result for result in self._history]
        )

    def _evaluate(self, run: Run) -> None:
        stored = self._recorder.earlier.results(run, detail=False)
        for results, resume_s in self._results_of(run):
            if self._stopping:
                return
            entered = self._ledger.enter(not_among(results, stored), resume_s, run)
            self._history += [replace(result, detail={}) for result in entered]
        self._recorder.finish(run)

    def _results_of(self, run: Run) -> Iterator[tuple[list[Result], float | None]]:
        # The rig file may have changed since, and what it says now need not hold for these samples.
        rig = parse_rig(run.rig_text, run.rig_path)
        scaler, pipeline = Scaler(rig), Pipeline(rig, run.id, self.history())
        for block in self._recorder.earlier.blocks(run, start_s=run.resume_s):
            yield pipeline.feed(scaler.scale(block)), max(pipeline.resume_s, run.resume_s)
        yield pipeline.finish(), None
        yield cascade_notes(rig, run.id, pipeline), None

    def _report(self, message: str, error: Exception) -> None:
        log.error("%s", message, exc_info=None if isinstance(error, ValueError | OSError) else error)
        self._recorder.add_event("recovery_failed", message)


def not_among(found: list[Result], stored: list[Result]) -> list[Result]:
    """Return what a second evaluation of a run has found, without what the first one has given."""
    return [result for result in found if not any(_same(result, other) for other in stored)]


def _same(found: Result, stored: Result) -> bool:
    """Begun at another sample, a search may find the same closure or point with other limits, and so another id."""
    if found.kind != stored.kind or found.body.get("source") != stored.body.get("source"):
        return False
    if found.id == stored.id or found.kind not in ("closure", "point"):
        return found.id == stored.id
    (found_from_s, found_to_s), (stored_from_s, stored_to_s) = _limits_s(found), _limits_s(stored)
    return found_from_s < stored_to_s and stored_from_s < found_to_s


def _limits_s(result: Result) -> list[float]:
    """Return the limits of the movement or the point itself; NaN, which overlaps nothing, where one is unknown."""
    return [math.nan if result.body.get(key) is None else result.body[key] for key in ("start_s", "end_s")]
