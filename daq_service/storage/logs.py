"""An index of the logs of all runs. It holds where things are, and leaves the bulk on the disk."""

import math
from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field, replace
from itertools import groupby
from typing import NamedTuple

from daq_service.results import Json, Result
from daq_service.storage.layout import LOG, Part
from daq_service.storage.part_reader import PartReader
from daq_service.storage.records import Record
from daq_service.storage.runs import NOTHING_WHOLE, Damage, damaged_records

Ticket = tuple[int, int]  # a result's place in the outbox: the run that logged it, and its number there


class Place(NamedTuple):
    part: Part
    seq: int


class Span(NamedTuple):
    """A closed file of samples."""

    start_s: float
    end_s: float
    records: int  # up to its last block
    uptime_s: float  # when it was closed


class LoggedResult(NamedTuple):
    run: int  # that its times belong to
    kind: str
    id: str
    ticket: Ticket
    place: Place


@dataclass
class Keeping:
    """What decides which of a run's samples may be deleted."""

    resume_s: float = -math.inf
    finished: bool = False
    closures: list[tuple[float, float]] = field(default_factory=list)
    spans: dict[int, Span] = field(default_factory=dict)  # by part number

    def note(self, kind: str, fields: Json) -> None:
        if kind == "evaluated":
            self.finished = fields["finished"]
            self.resume_s = -math.inf if fields["resume_s"] is None else fields["resume_s"]
        elif kind == "result" and fields["result"]["kind"] == "closure":
            start_s, end_s = fields["result"]["start_s"], fields["result"]["end_s"]
            self.closures.append((-math.inf if start_s is None else start_s, math.inf if end_s is None else end_s))
        elif kind == "file":
            self.spans[fields["part"]] = Span(*(fields[key] for key in Span._fields))


@dataclass
class RunLog:
    opening: Json = field(default_factory=dict)
    keeping: Keeping = field(default_factory=Keeping)
    clock: list[tuple[float, float]] = field(default_factory=list)
    deleted: set[int] = field(default_factory=set)  # part numbers
    stopped: bool = False


class Logs:
    def __init__(self, parts: Iterable[Part], live_run: int | None) -> None:
        self.runs: dict[int, RunLog] = defaultdict(RunLog)
        self.results: dict[Ticket, LoggedResult] = {}
        self.delivered: Ticket = (0, 0)
        self.uptime_s = 0.0  # how long the service has run on this directory, over all runs
        self.damage: list[Damage] = []
        self._live_run = live_run
        for _, of_run in groupby((part for part in parts if part.series == LOG), lambda part: part.run):
            self._read_run(list(of_run))

    def _read_run(self, parts: list[Part]) -> None:
        known_damage = len(self.damage)
        last = Place(replace(parts[0], number=0), 0)
        for part in parts:
            for record in self._records(part):
                self._check_follows(last, Place(part, record.seq), record.head)
                last = Place(part, record.seq)
                # Past a hole, a lost result may hide behind a checkpoint. Without it, that stretch is evaluated again.
                if record.kind != "evaluated" or len(self.damage) == known_damage:
                    self._note(last, record.kind, record.head)
        run = parts[0].run
        if run != self._live_run and not self.runs[run].stopped and (problem := cut_off(parts[-1], last)):
            self.damage.append(Damage(parts[-1].path.name, problem))

    def _records(self, part: Part) -> Iterator[Record]:
        try:
            with PartReader(part, part.run == self._live_run) as reader:
                yield from reader.records()
        except OSError as error:
            self.damage.append(Damage(part.path.name, f"cannot be read: {error.strerror}"))

    def _check_follows(self, last: Place, place: Place, head: Json) -> None:
        is_next_file = place.part != last.part
        for number in range(last.part.number + 1, place.part.number):
            self.damage.append(Damage(replace(place.part, number=number).path.name, NOTHING_WHOLE))
        if place.part.number == last.part.number + 1 and head.get("previous_records", 0) > last.seq:
            self.damage.append(Damage(last.part.path.name, damaged_records(last.seq + 1, head["previous_records"])))
        if place.seq > (expected := 1 if is_next_file else last.seq + 1):
            self.damage.append(Damage(place.part.path.name, damaged_records(expected, place.seq - 1)))

    def _note(self, place: Place, kind: str, head: Json) -> None:
        run = head.get("run", place.part.run)
        log = self.runs[run]
        log.keeping.note(kind, head)
        self.uptime_s = max(self.uptime_s, head.get("uptime_s", 0.0))
        match kind:
            case "run":
                log.opening = head
            case "clock":
                log.clock.append((head["time_s"], head["utc"]))
            case "result":
                ticket = (place.part.run, head["number"])
                self.results[ticket] = LoggedResult(run, head["result"]["kind"], head["result"]["id"], ticket, place)
            case "delivered":
                self.delivered = max(self.delivered, tuple(head["through"]))
            case "deleted":
                log.deleted.add(head["part"])
            case "end":
                log.stopped = True


def cut_off(part: Part, last: Place) -> str | None:
    """Say what is wrong with the last file of a run that was killed, where more than the kill shows."""
    if last.part != part or last.seq == 0:
        return NOTHING_WHOLE
    # SQLite removes its log only when it closes a file, and a file is closed only after its end mark or an error.
    return None if part.wal.exists() else f"is cut off or damaged after record {last.seq}"


def records_at(places: Iterable[Place], live_run: int | None) -> Iterator[tuple[Place, Record]]:
    """Yield the records that are still whole at these places, in the order of the log."""
    for part, group in groupby(sorted(places), lambda place: place.part):
        wanted = {place.seq for place in group}
        last = max(wanted)
        with PartReader(part, part.run == live_run) as reader:
            for record in reader.records(after=min(wanted) - 1):
                if record.seq in wanted:
                    yield Place(part, record.seq), record
                if record.seq >= last:
                    break


def result_from(head: Json, detail: Json) -> Result:
    fields = head["result"]
    start_s, end_s = (math.nan if fields[key] is None else fields[key] for key in ("start_s", "end_s"))
    return Result(fields["kind"], fields["id"], start_s, end_s, fields["body"], detail)
