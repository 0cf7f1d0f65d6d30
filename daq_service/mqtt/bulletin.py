"""What subscribers see besides the outbox: the newest results, the history and the detector's progress."""

import math
import time
from collections.abc import Callable, Sequence

from daq_service.mqtt import topics
from daq_service.mqtt.history import History
from daq_service.mqtt.publisher import Publisher
from daq_service.results import Json, Result, to_json

MOVING_PROGRESS_S = 0.2
IDLE_PROGRESS_S = 1.0
_IDLE_STATES = ("waiting", "armed")


class Bulletin:
    def __init__(self, publisher: Publisher, now: Callable[[], str]) -> None:
        self._publisher, self._now = publisher, now
        self._history = History()
        self._latest: dict[str, Result] = {}
        self._state = ""
        self._progress_sent_s = -math.inf

    def show(self, results: Sequence[Result]) -> None:
        """Take results in the order in which they were found. A revision of an older one does not become the latest."""
        changed: dict[str, Result] = {}
        for result in results:
            latest = self._latest.get(result.kind)
            if not (latest and latest.id != result.id and self._history.lists(result)):
                self._latest[result.kind] = changed[result.kind] = result
            self._history.add(result)
        if (closure := changed.get(topics.CLOSURE)) is not None:
            trace = {"id": closure.id, "time": closure.body.get("time"), **closure.detail}
            self._publisher.retain(topics.TRACE, to_json(trace))
        for kind, result in changed.items():
            self._publisher.retain(topics.latest(kind), to_json(result.body))
        if not results or any(map(self._history.lists, results)):
            self._publisher.retain(topics.HISTORY, self._history.payload(self._now()))

    def show_progress(self, progress: Json) -> None:
        state, now_s = progress["state"], time.monotonic()
        interval_s = IDLE_PROGRESS_S if state in _IDLE_STATES else MOVING_PROGRESS_S
        if state != self._state or now_s - self._progress_sent_s >= interval_s:
            self._state, self._progress_sent_s = state, now_s
            self._publisher.offer(topics.PROGRESS, to_json({"time": self._now(), **progress}))
