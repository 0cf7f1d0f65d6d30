"""CSV and Parquet: one wide table. A cell is empty where its channel has no sample, and NaN where the sample is bad."""

import csv
import io
from collections.abc import Iterator, Mapping, Sequence
from typing import BinaryIO

import numpy as np
import pyarrow as pa
import pyarrow.csv
import pyarrow.parquet

from daq_service.files.export import CHUNK_VALUES, Chunk, Runs, Track

_FORMULA_STARTS = ("=", "+", "-", "@")


def write_csv(file: BinaryIO, runs: Runs, about: Mapping[str, str]) -> None:
    schema = _schema(runs)
    heading = io.StringIO()
    csv.writer(heading).writerow(
        f"'{name}" if name.lstrip().startswith(_FORMULA_STARTS) else name for name in schema.names
    )
    file.write(f"{heading.getvalue().rstrip()}\n".encode())
    with pyarrow.csv.CSVWriter(file, schema, write_options=pyarrow.csv.WriteOptions(include_header=False)) as writer:
        for table in _tables(runs, schema):
            writer.write_table(table)


def write_parquet(file: BinaryIO, runs: Runs, about: Mapping[str, str]) -> None:
    schema = _schema(runs).with_metadata(about)
    with pyarrow.parquet.ParquetWriter(file, schema, compression="zstd", use_dictionary=False) as writer:
        for table in _tables(runs, schema):
            writer.write_table(table)


def _labels(track: Track) -> list[str]:
    return [f"{name} [{unit}]" for name, unit in track.columns]


def _schema(runs: Runs) -> pa.Schema:
    labels = dict.fromkeys(label for tracks in runs for track in tracks for label in _labels(track))
    return pa.schema((label, pa.float64()) for label in ("time [s]", *labels))


def _tables(runs: Runs, schema: pa.Schema) -> Iterator[pa.Table]:
    for tracks in runs:
        for chunks in _abreast(tracks, rows=max(1, CHUNK_VALUES // len(schema))):
            yield _table(chunks, schema)


def _abreast(tracks: Sequence[Track], rows: int) -> Iterator[list[tuple[Track, Chunk]]]:
    """Yield the tracks' samples, stretch by stretch, each stretch reaching as far as every track has been read."""
    sources = [track.chunks(rows) for track in tracks]
    held = {index: chunk for index, source in enumerate(sources) if (chunk := next(source, None))}
    while held:
        horizon_s = min(time_s[-1] for time_s, _ in held.values())
        stretch = []
        for index, (time_s, values) in list(held.items()):
            count = np.searchsorted(time_s, horizon_s, "right")
            stretch.append((tracks[index], (time_s[:count], values[:, :count])))
            if rest := (time_s[count:], values[:, count:]) if count < len(time_s) else next(sources[index], None):
                held[index] = rest
            else:
                del held[index]
        yield stretch


def _table(chunks: list[tuple[Track, Chunk]], schema: pa.Schema) -> pa.Table:
    time_s = np.unique(np.concatenate([times for _, (times, _) in chunks]))
    column_of = {label: index for index, label in enumerate(schema.names[1:])}
    cells = np.zeros((len(column_of), len(time_s)))
    empty = np.ones(cells.shape, bool)
    for track, (times, values) in chunks:
        rows = slice(None) if len(times) == len(time_s) else np.searchsorted(time_s, times)
        for label, column in zip(_labels(track), values, strict=True):
            cells[column_of[label], rows] = column
            empty[column_of[label], rows] = False
    columns = (pa.array(column, mask=mask if mask.any() else None) for column, mask in zip(cells, empty, strict=True))
    return pa.Table.from_arrays([pa.array(time_s), *columns], schema=schema)
