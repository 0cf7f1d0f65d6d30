"""Deletes the oldest files of samples, if the rig file asks for it. Logs, and so results, are never deleted."""

import math
from collections import defaultdict
from contextlib import suppress
from copy import deepcopy

from daq_service.rig.storage import Storage
from daq_service.storage.layout import LOG, SAMPLES, Part
from daq_service.storage.log_writer import LogWriter
from daq_service.storage.logs import Keeping, Span
from daq_service.storage.recording import Recording
from daq_service.storage.records import Entry

MARGIN_S = 30.0  # kept either side of a closure, for the detector to settle on when it is evaluated again
_FILES_AT_ONCE = 20  # so that deleting never holds up the next commit


class Retention:
    """Age is the time that the service has run since a file was closed, so no wall clock can hasten it."""

    def __init__(self, settings: Storage, earlier: Recording, run: int, log: LogWriter) -> None:
        self._settings, self._run, self._log = settings, run, log
        self._keeping = defaultdict(Keeping, {run: deepcopy(log.keeping) for run, log in earlier.logs.runs.items()})
        self._started_uptime_s = earlier.logs.uptime_s
        self._candidates = {part: part.size() for part in earlier.parts if part.series == SAMPLES}  # oldest first
        self._bytes = sum(part.size() for part in earlier.parts)
        self._first_log = Part(run, LOG, 1, settings.directory)
        self._has_warned = False

    def note(self, entry: Entry) -> None:
        self._keeping[entry.fields.get("run", self._run)].note(entry.kind, entry.fields)
        if entry.kind == "file":
            part = Part(self._run, SAMPLES, entry.fields["part"], self._settings.directory)
            self._candidates[part] = part.size()
            self._bytes += self._candidates[part]

    def apply(self, open_bytes: int) -> None:
        excess = self._bytes + open_bytes + self._first_log.size() - (self._settings.max_size or math.inf)
        doomed, kept = self._choose(excess)
        for part in kept:
            del self._candidates[part]
            self._keeping[part.run].spans.pop(part.number, None)
        for part in doomed:
            self._log.add(Entry("deleted", {"run": part.run, "part": part.number}))
        if doomed:
            self._log.save()  # first, so that a kill in between does not pass for damage
        for part in doomed:
            self._delete(part)
        if excess > 0 and not self._candidates and not doomed and not self._has_warned:
            self._has_warned = True
            self._log.announce("over_size", "the recording exceeds max_size; what is left are closures and results")

    def _choose(self, excess: float) -> tuple[list[Part], list[Part]]:
        """Return the files to delete now, and those to keep for good."""
        doomed: list[Part] = []
        kept = []
        oldest_s = self._log.uptime_s() - (self._settings.max_age or math.inf)
        for part, size in self._candidates.items():
            keeping, span = self._keeping[part.run], self._span(part)
            if len(doomed) == _FILES_AT_ONCE or (excess <= 0 and span.uptime_s > oldest_s):
                break
            if any(
                span.start_s - MARGIN_S <= end and start <= span.end_s + MARGIN_S for start, end in keeping.closures
            ):
                kept.append(part)
            elif keeping.finished or span.end_s + MARGIN_S < keeping.resume_s:
                doomed.append(part)
                excess -= size
        return doomed, kept

    def _span(self, part: Part) -> Span:
        """A file that was open at a kill has no entry in the log; it is taken to reach from its forerunner on."""
        spans = self._keeping[part.run].spans
        before = spans.get(part.number - 1)
        return spans.get(part.number) or Span(
            before.start_s if before else -math.inf, math.inf, 0, self._started_uptime_s
        )

    def _delete(self, part: Part) -> None:
        size = self._candidates.pop(part)
        self._keeping[part.run].spans.pop(part.number, None)
        with suppress(OSError):  # on Windows, while it is being read; the next start tries again
            part.delete()
            self._bytes -= size
