"""Reading a recording, also while the service writes it. Reading changes nothing."""

import hashlib
import json
import math
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

import numpy as np

from daq_service.errors import InputError
from daq_service.results import Json, Result
from daq_service.samples import Gap, RawBlock
from daq_service.storage.layout import LOG, SAMPLES, Part, part_at, parts_in
from daq_service.storage.lock import live_run
from daq_service.storage.logs import Logs, Place, cut_off, records_at, result_from
from daq_service.storage.part_reader import PartReader
from daq_service.storage.records import Record, block_from
from daq_service.storage.runs import NOTHING_WHOLE, Damage, Event, Run, Stream, damaged_records


class Recording:
    """The runs in a data directory, as they stood when it was opened. One of its files stands for that file's run."""

    def __init__(self, path: Path) -> None:
        self.path = path
        only = None if path.is_dir() else part_at(path)
        self._folder = only.folder if only else path
        try:
            self.parts = parts_in(self._folder)
        except OSError as error:
            raise InputError(
                f"{path}: cannot read a recording there ({error.strerror}); give the rig's [storage] directory"
            ) from None
        self._live_run = live_run(self._folder)
        self.logs = Logs(self.parts, self._live_run)
        if only:
            self.parts = [part for part in self.parts if part.run == only.run]
        self._damage = dict.fromkeys(self.logs.damage)
        self._runs = [self._run(number) for number in sorted({part.run for part in self.parts})]

    @property
    def damage(self) -> list[Damage]:
        """What was found missing so far. Damage to samples shows only when they are read."""
        return list(self._damage)

    def runs(self) -> list[Run]:
        return list(self._runs)

    def blocks(
        self, run: Run, start_s: float = -math.inf, end_s: float = math.inf, stream: str | None = None
    ) -> Iterator[RawBlock]:
        """Yield every whole block in the recorded order, trimmed to the times given, which are both included."""
        for part, record in self._block_records(run, start_s, end_s):
            head = record.head
            if stream not in (None, head["stream"]) or head["end_s"] < start_s or head["start_s"] > end_s:
                continue
            if (data := record.data()) is None:
                problem = f"record {record.seq}, with {head['samples']} samples of {head['stream']}, is damaged"
                self._found(part, problem, head["start_s"], head["end_s"])
                continue
            block = block_from(head, data)
            inside = slice(np.searchsorted(block.time_s, start_s), np.searchsorted(block.time_s, end_s, "right"))
            if inside.start < inside.stop:
                yield replace(block, time_s=block.time_s[inside].copy(), values=block.values[:, inside].copy())

    def streams(self, run: Run, start_s: float = -math.inf, end_s: float = math.inf) -> list[Stream]:
        """Sum up the blocks that touch these times, without reading their values."""
        streams: dict[tuple[object, ...], Stream] = {}
        for _, record in self._block_records(run, start_s, end_s):
            head = record.head
            if head["end_s"] >= start_s and head["start_s"] <= end_s:
                key = (head["stream"], tuple(head["names"]), tuple(head["units"]))
                known = streams.get(key)
                first_s, samples = (known.start_s, known.samples) if known else (head["start_s"], 0)
                streams[key] = Stream(*key, first_s, head["end_s"], samples + head["samples"])
        return list(streams.values())

    def results(self, run: Run | None = None, kind: str | None = None, detail: bool = True) -> list[Result]:
        """Return the newest revision of each result, in the order in which they first appeared."""
        numbers = {each.number for each in ([run] if run else self._runs)}
        whole_folder = run is None and self._folder == self.path
        places = {
            (logged.kind, logged.id): logged.place
            for logged in self.logs.results.values()
            if (whole_folder or logged.run in numbers) and kind in (None, logged.kind)
        }
        found = {
            place: result_from(record.head, self._detail(place, record) if detail else {})
            for place, record in records_at(places.values(), self._live_run)
        }
        return [found[place] for place in places.values() if place in found]

    def gaps(self, run: Run) -> list[Gap]:
        """Return the stretches that were never recorded, and those that retention deleted, which name no stream."""
        gaps = [
            Gap(
                head["stream"], _time(head["start_s"], -1), _time(head["end_s"], 1), head["lost_samples"], head["cause"]
            )
            for head in self._logged(run, "gap")
        ]
        log = self.logs.runs[run.number]
        for number in sorted(log.deleted):
            start_s, end_s = self._limits(run, number)
            if number - 1 in log.deleted:
                start_s = gaps.pop().start_s
            gaps.append(Gap("", start_s, end_s, 0, "deleted by retention"))
        return sorted(gaps, key=lambda gap: gap.start_s)

    def events(self, run: Run) -> list[Event]:
        return [
            Event(head["event"], head["message"], head["time_s"], head["utc"]) for head in self._logged(run, "event")
        ]

    def checksums(self) -> dict[str, str]:
        """Return the SHA-256 of each file by name. Those that the service still writes will change."""
        sums = {}
        for path in (path for part in self.parts for path in (part.path, part.wal)):
            with suppress(OSError), path.open("rb") as file:
                sums[path.name] = hashlib.file_digest(file, "sha256").hexdigest()
        return sums

    def _run(self, number: int) -> Run:
        log = self.logs.runs[number]
        copies = (record.head for part in self._series(number, SAMPLES) for record in self._records(part))
        head = log.opening or next((head for head in copies if head["kind"] == "run"), {})
        if not self._series(number, LOG) and number != self._live_run:
            self._found(Part(number, LOG, 1, self._folder), NOTHING_WHOLE)
        return Run(
            number,
            id=head.get("id", str(number)),
            rig_name=head.get("rig_name", ""),
            rig_text=head.get("rig_text", ""),
            rig_path=Path(head.get("rig_path", "rig.toml")),
            version=head.get("version", ""),
            started_utc=head.get("started_utc", 0.0),
            resume_s=log.keeping.resume_s,
            finished=log.keeping.finished,
            stopped=log.stopped,
            live=number == self._live_run,
            clock=tuple(log.clock),
        )

    def _series(self, run: int, series: str) -> list[Part]:
        return [part for part in self.parts if part.run == run and part.series == series]

    def _records(self, part: Part) -> Iterator[Record]:
        try:
            with PartReader(part, part.run == self._live_run) as reader:
                yield from reader.records()
        except OSError as error:
            self._found(part, f"cannot be read: {error.strerror}")

    def _logged(self, run: Run, kind: str) -> Iterator[Json]:
        records = (record for part in self._series(run.number, LOG) for record in self._records(part))
        return (record.head for record in records if record.kind == kind)

    def _detail(self, place: Place, record: Record) -> Json:
        if (data := record.data()) is None:
            self._found(place.part, f"the traces of result {record.head['result']['id']} are damaged")
        return json.loads(data) if data else {}

    def _limits(self, run: Run, number: int) -> tuple[float, float]:
        span = self.logs.runs[run.number].keeping.spans.get(number)
        return (span.start_s, span.end_s) if span else (-math.inf, math.inf)

    def _block_records(self, run: Run, start_s: float, end_s: float) -> Iterator[tuple[Part, Record]]:
        log = self.logs.runs[run.number]
        present = {part.number for part in self._series(run.number, SAMPLES)}
        for number in range(1, max([0, *present, *log.keeping.spans]) + 1):
            first_s, last_s = self._limits(run, number)
            if (number in present or number not in log.deleted) and last_s >= start_s and first_s <= end_s:
                part = Part(run.number, SAMPLES, number, self._folder)
                yield from ((part, record) for record in self._checked(run, part) if record.kind == "block")

    def _checked(self, run: Run, part: Part) -> Iterator[Record]:
        """Yield a file's records, and note those that are not there."""
        before_s, last_s = self._limits(run, part.number)
        seq = 0
        for record in self._records(part):
            if record.seq > seq + 1:
                self._found(part, damaged_records(seq + 1, record.seq - 1), before_s, record.head.get("end_s", last_s))
            yield record
            if record.kind == "end":
                return
            seq, before_s = record.seq, record.head.get("start_s", before_s)
        if problem := self._short_of(run, part, seq):
            self._found(part, problem, before_s, last_s)

    def _short_of(self, run: Run, part: Part, seq: int) -> str | None:
        """Say what a file without an end mark lacks after record `seq`, if anything."""
        span = self.logs.runs[run.number].keeping.spans.get(part.number)
        if span is None:
            return None if run.live else cut_off(part, Place(part, seq))
        if seq == 0:
            return NOTHING_WHOLE
        return damaged_records(seq + 1, span.records) if seq < span.records else None

    def _found(self, part: Part, problem: str, start_s: float = -math.inf, end_s: float = math.inf) -> None:
        self._damage[Damage(part.path.name, problem, start_s, end_s)] = None


def _time(time_s: float | None, side: int) -> float:
    return side * math.inf if time_s is None else time_s
