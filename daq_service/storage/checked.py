"""A file's whole records, and a note of each that should be there and is not."""

import math
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import replace

from daq_service.storage.layout import Part
from daq_service.storage.part_reader import PartReader
from daq_service.storage.records import Record
from daq_service.storage.runs import Damage, Span


def checked_records(
    part: Part, live: bool, found: Callable[[Damage], None], span: Span | None = None
) -> Iterator[Record]:
    """Yield the whole records. `live` says that the file's run goes on, and `span` is what the log knows of it."""
    first_s, last_s = (span.start_s, span.end_s) if span else (-math.inf, math.inf)
    length = span.records if span else _length_by_next_file(part, live)
    seq = 0
    reached_s: dict[str, float] = {}  # by stream

    def missing(problem: str, up_to_s: float = last_s) -> None:
        found(Damage(part.path.name, problem, min(reached_s.values(), default=first_s), up_to_s))

    try:
        with PartReader(part, live) as reader:
            for record in reader.records():
                if length is not None and record.seq > length:
                    break  # the end mark, or remains of a failed write that was done again in the next file
                if record.seq > seq + 1:
                    missing(
                        _lost(seq + 1, record.seq - 1), record.head["start_s"] if record.kind == "block" else last_s
                    )
                yield record
                if record.kind == "end":
                    return
                if record.kind == "block":
                    reached_s[record.head["stream"]] = record.head["end_s"]
                seq = record.seq
    except OSError as error:
        missing(f"cannot be read: {error.strerror}")
        return
    if problem := _short_of(part, seq, length, live):
        missing(problem)


def _length_by_next_file(part: Part, live: bool) -> int | None:
    following = replace(part, number=part.number + 1)
    if following.path.exists():
        with suppress(OSError), PartReader(following, live) as reader:
            opening = next(reader.records(), None)
            return opening.head.get("previous_records") if opening else None
    return None


def _short_of(part: Part, seq: int, length: int | None, live: bool) -> str | None:
    """Say what a file lacks after record `seq`, the last whole one."""
    if length is None and live:
        return None
    if seq == 0:
        return "is missing, empty or damaged throughout"
    if length is not None:
        return _lost(seq + 1, length) if seq < length else None
    # A kill leaves no end mark, but it does leave SQLite's write-ahead log.
    return None if part.wal.exists() else f"is cut off or damaged after record {seq}"


def _lost(first: int, last: int) -> str:
    return (
        f"record {first} is damaged or missing"
        if first == last
        else f"records {first} to {last} are damaged or missing"
    )
