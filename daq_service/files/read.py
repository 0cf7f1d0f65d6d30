"""Other people's files, as blocks of samples or as plain columns."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from daq_service.errors import InputError
from daq_service.rig import Rig
from daq_service.rig.file import FileFormat
from daq_service.samples import Floats, RawBlock


@dataclass(frozen=True)
class Column:
    name: str
    unit: str
    values: Floats


def read_columns(path: Path, *, file_format: FileFormat | None = None) -> list[Column]:
    """Return every numeric column of a table that needs no time axis."""
    try:
        with path.open(encoding="utf-8-sig") as file:
            labels = [label.rstrip("]").partition("[") for label in file.readline().strip().split(",")]
            values = np.loadtxt(file, delimiter=",", ndmin=2).T
    except (OSError, ValueError) as error:
        raise InputError(f"{path}: {error}") from None
    return [Column(name.strip(), unit, row) for (name, _, unit), row in zip(labels, values, strict=True)]


def read_blocks(
    path: Path,
    rig: Rig | None = None,
    *,
    file_format: FileFormat | None = None,
    progress: Callable[[float], None] | None = None,
    wanted: tuple[str, ...] = (),
) -> Iterator[RawBlock]:
    """Yield a file's samples in time order."""
    time, *columns = read_columns(path)
    for name in (*wanted, *(rig.channel_keys() if rig else ())):
        if name not in [column.name for column in columns]:
            raise InputError(f"{path}: no column '{name}'; it has {', '.join(column.name for column in columns)}")
    yield RawBlock(
        "file",
        tuple(column.name for column in columns),
        tuple(column.unit for column in columns),
        time.values,
        np.array([column.values for column in columns]),
    )
    if progress:
        progress(1.0)
