"""Parquet files with a column for each channel."""

from collections.abc import Iterator
from functools import partial

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from daq_service.files.labels import Label, parse_label, tidy
from daq_service.files.table import VALUES_PER_READ, Rows, Source, Table, check_width, foreign_reader

_FORMAT = "a Parquet file"


def tables(source: Source) -> list[Table]:
    with foreign_reader(_FORMAT), source.path.open("rb") as file:
        schema = pq.read_schema(file)
    check_width(len(schema))
    labels = {}
    for index, field in enumerate(schema):
        if pa.types.is_timestamp(field.type):
            labels[index] = Label(tidy(field.name), "s", kind="clock")
        elif pa.types.is_floating(field.type) or pa.types.is_integer(field.type) or pa.types.is_boolean(field.type):
            labels[index] = parse_label(field.name)
    return [Table("file", list(labels.values()), partial(_rows, source, list(labels)), place="row")] if labels else []


def _rows(source: Source, indices: list[int]) -> Iterator[Rows]:
    origins: dict[int, np.datetime64] = {}
    done = 0
    with foreign_reader(_FORMAT), source.path.open("rb") as file:
        parquet = pq.ParquetFile(file, pre_buffer=False, buffer_size=1 << 16)
        for batch in parquet.iter_batches(VALUES_PER_READ // len(indices), use_threads=False):
            values = []
            for index in indices:
                column = batch.column(index).to_numpy(zero_copy_only=False)
                if column.dtype.kind == "M":
                    column = (column - origins.setdefault(index, column[np.isnat(column).argmin()])) / np.timedelta64(
                        1, "s"
                    )
                values.append(column.astype(float))
            blank = [batch.column(index).is_null().to_numpy(zero_copy_only=False) for index in indices]
            yield Rows(done + 1 + np.arange(len(batch)), np.array(values), np.array(blank))
            done += len(batch)
            source.progress(done / parquet.metadata.num_rows)
