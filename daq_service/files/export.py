"""Writes samples as CSV, TDMS or Parquet, a chunk at a time."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import BinaryIO

import numpy as np

from daq_service.errors import InputError
from daq_service.measurement.floats import Floats

CHUNK_VALUES = 500_000
_MAX_JOINED = 5000  # a polled instrument's blocks hold one sample each

Chunk = tuple[Floats, Floats]  # times (n,) and values (columns, n)


@dataclass(frozen=True)
class Track:
    """Columns that were sampled together, in rising time."""

    stream: str
    columns: tuple[tuple[str, str], ...]  # name and unit
    blocks: Iterable[Chunk]

    def chunks(self, rows: int) -> Iterator[Chunk]:
        """Yield the samples again, in pieces of at most `rows`."""
        for time_s, values in self._joined(rows):
            for start in range(0, len(time_s), rows):
                yield time_s[start : start + rows], values[:, start : start + rows]

    def _joined(self, rows: int) -> Iterator[Chunk]:
        held: list[Chunk] = []
        count = 0
        for block in self.blocks:
            if held and (count + len(block[0]) > rows or len(held) == _MAX_JOINED):
                yield _join(held)
                held, count = [], 0
            held.append(block)
            count += len(block[0])
        if held:
            yield _join(held)


Runs = Sequence[Sequence[Track]]  # the tracks of a run overlap in time; each run comes after the one before
Writer = Callable[[BinaryIO, Runs, Mapping[str, str]], None]


def writer_for(path: Path) -> Writer:
    """Return the writer of the format that the extension names."""
    match path.suffix.lower():
        case ".csv":
            from daq_service.files.export_table import write_csv

            return write_csv
        case ".parquet":
            from daq_service.files.export_table import write_parquet

            return write_parquet
        case ".tdms":
            from daq_service.files.export_tdms import write_tdms

            return write_tdms
    raise InputError(f"{path}: the extension chooses the format; end the name with .csv, .tdms or .parquet")


def _join(blocks: list[Chunk]) -> Chunk:
    return np.concatenate([time_s for time_s, _ in blocks]), np.concatenate([values for _, values in blocks], axis=1)
