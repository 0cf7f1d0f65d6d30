"""The names of a recording's files. They count runs and parts, and owe nothing to the wall clock."""

import re
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

LOG = "log"
SAMPLES = "samples"
_NAME = re.compile(rf"(run-([0-9]+)-({LOG}|{SAMPLES})-([0-9]+)\.sqlite)(?:-wal)?")


@dataclass(frozen=True, order=True)
class Part:
    """One SQLite file of a run's log or of its samples."""

    run: int
    series: str
    number: int
    folder: Path

    @property
    def path(self) -> Path:
        return self.folder / f"run-{self.run:04d}-{self.series}-{self.number:06d}.sqlite"

    @property
    def wal(self) -> Path:
        """Where SQLite keeps the newest records until the file is closed."""
        return self.path.with_suffix(".sqlite-wal")

    def size(self) -> int:
        total = 0
        for path in (self.path, self.wal):
            with suppress(FileNotFoundError):
                total += path.stat().st_size
        return total

    def delete(self) -> None:
        for path in (self.path, self.wal, self.path.with_suffix(".sqlite-shm")):
            path.unlink(missing_ok=True)


def part_at(path: Path) -> Part | None:
    if match := _NAME.fullmatch(path.name):
        part = Part(int(match[2]), match[3], int(match[4]), path.parent)
        return part if part.path.name == match[1] else None
    return None


def parts_in(folder: Path) -> list[Part]:
    return sorted({part for path in folder.iterdir() if (part := part_at(path))})


def is_recording(path: Path) -> bool:
    """Tell whether `path` is a data directory, or one of its files."""
    try:
        return any(map(part_at, path.iterdir())) if path.is_dir() else path.exists() and part_at(path) is not None
    except OSError:
        return False
