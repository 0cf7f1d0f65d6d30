"""What a recording says about its runs."""

import math
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple


@dataclass(frozen=True)
class Run:
    """One life of the service, with its own time line."""

    number: int
    id: str
    rig_name: str
    rig_text: str  # empty only if it is damaged in every file of the run
    rig_path: Path
    version: str  # of the program
    started_utc: float  # POSIX seconds, like every UTC label here
    resume_s: float  # every closure before this time has its result
    finished: bool  # all of it is evaluated
    stopped: bool  # it ended in good order
    live: bool  # it is still being recorded
    clock: tuple[tuple[float, float], ...]  # (time_s, utc)

    def utc_at(self, time_s: float) -> float:
        """Return what the PC's clock showed at a time of this run."""
        marks = self.clock or ((0.0, self.started_utc),)
        mark_s, utc = next((mark for mark in reversed(marks) if mark[0] <= time_s), marks[0])
        return utc + time_s - mark_s

    def time_at(self, utc: float) -> float:
        """Return the time of this run at which the PC's clock showed `utc`; the later one, if it did so twice."""
        marks = self.clock or ((0.0, self.started_utc),)
        mark_s, mark_utc = next((mark for mark in reversed(marks) if mark[1] <= utc), marks[0])
        return mark_s + utc - mark_utc


@dataclass(frozen=True)
class Stream:
    """Channels that were sampled together, and how much of them is recorded."""

    name: str
    names: tuple[str, ...]
    units: tuple[str, ...]
    start_s: float
    end_s: float
    samples: int


@dataclass(frozen=True)
class Event:
    kind: str
    message: str
    time_s: float | None  # of the newest sample then
    utc: float


@dataclass(frozen=True)
class Damage:
    """Something that was recorded and cannot be read. The times are those of the whole samples either side."""

    file: str
    problem: str
    start_s: float = -math.inf
    end_s: float = math.inf

    def __str__(self) -> str:
        limits = [
            f"{word} {time_s:.12g} s"
            for word, time_s in (("from", self.start_s), ("up to", self.end_s))
            if math.isfinite(time_s)
        ]
        return f"{self.file}: {self.problem}" + (f" ({' '.join(limits)})" if limits else "")


class Span(NamedTuple):
    """A closed file of samples."""

    start_s: float
    end_s: float
    records: int  # up to its last block
    uptime_s: float  # when it was closed
