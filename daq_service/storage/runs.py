"""What a recording says about its runs."""

import math
from dataclasses import dataclass
from pathlib import Path

NOTHING_WHOLE = "is missing, empty or damaged throughout"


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
    """Something that was recorded and cannot be read. Samples are missing only between the two times."""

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


def damaged_records(first: int, last: int) -> str:
    return f"record {first} is damaged" if first == last else f"records {first} to {last} are damaged or missing"
