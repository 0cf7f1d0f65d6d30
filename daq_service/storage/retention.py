"""Deletes the oldest files of samples, if the rig file asks for it. Logs, and so results, are never deleted."""

import math
from collections import defaultdict
from contextlib import suppress
from copy import deepcopy

from daq_service.rig.storage import Storage
from daq_service.storage.layout import LOG, SAMPLES, Part
from daq_service.storage.log_writer import LogWriter
from daq_service.storage.logs import Evaluation, RunLog, span_of
from daq_service.storage.recording import Recording
from daq_service.storage.records import Entry
from daq_service.storage.runs import Span

MARGIN_S = 30.0  # kept either side of a closure
_FILES_AT_ONCE = 5  # so that deleting never holds up the next commit


class Retention:
    """Age is the time that the service has run since a file was closed, so no wall clock can hasten it."""

    def __init__(self, settings: Storage, earlier: Recording, run: int, log: LogWriter) -> None:
        self._settings, self._run, self._log = settings, run, log
        logs = earlier.logs.runs
        self._evaluations = defaultdict(Evaluation, {number: deepcopy(logs[number].evaluation) for number in logs})
        self._candidates = {  # oldest first
            part: (_span(part, logs[part.run]), part.size()) for part in earlier.parts if part.series == SAMPLES
        }
        self._bytes = sum(part.size() for part in earlier.parts)
        self._own_log = Part(run, LOG, 1, settings.directory)
        self._has_warned = False

    def note(self, entry: Entry) -> None:
        self._evaluations[entry.fields.get("run", self._run)].note(entry.kind, entry.fields)
        if entry.kind == "file":
            part = Part(self._run, SAMPLES, entry.fields["part"], self._settings.directory)
            self._candidates[part] = (span_of(entry.fields), size := part.size())
            self._bytes += size

    def apply(self, open_bytes: int) -> None:
        excess = self._bytes + open_bytes + self._own_log.size() - (self._settings.max_size or math.inf)
        doomed = self._choose(excess)
        if doomed:
            for part in doomed:
                self._log.add(Entry("deleted", {"run": part.run, "part": part.number}))
            self._log.save()  # first, so that a kill in between does not pass for damage
            for part in doomed:
                _, size = self._candidates.pop(part)
                with suppress(OSError):  # on Windows, while it is being read; the next start tries again
                    part.delete()
                    self._bytes -= size
        elif excess > 0 and not self._has_warned:
            self._has_warned = True
            reason = "results, closures and samples that are not yet evaluated are never deleted"
            self._log.announce("over_size", f"the recording is larger than max_size: {reason}")

    def _choose(self, excess: float) -> list[Part]:
        """Return the files to delete now. Those that hold a closure cease to be candidates."""
        doomed: list[Part] = []
        kept = []
        oldest_s = self._log.uptime_s() - (self._settings.max_age or math.inf)
        for part, (span, size) in self._candidates.items():
            if len(doomed) == _FILES_AT_ONCE or (excess <= 0 and span.uptime_s > oldest_s):
                break
            evaluation = self._evaluations[part.run]
            if not evaluation.finished and span.end_s >= evaluation.resume_s:
                continue
            if any(
                span.start_s <= end + MARGIN_S and start - MARGIN_S <= span.end_s for start, end in evaluation.kept_s
            ):
                kept.append(part)
            else:
                doomed.append(part)
                excess -= size
        for part in kept:
            del self._candidates[part]
        return doomed


def _span(part: Part, log: RunLog) -> Span:
    """A file that was open at a kill is not in the log; it is taken to reach from its forerunner on."""
    before = log.spans.get(part.number - 1)
    return log.spans.get(part.number) or Span(before.end_s if before else -math.inf, math.inf, 0, log.uptime_s)
