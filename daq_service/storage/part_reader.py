"""Reads one file: through SQLite while all is well, and by salvage from the first thing that is not."""

import io
import sqlite3
from collections.abc import Iterator
from contextlib import ExitStack, closing, suppress
from functools import cached_property, partial
from pathlib import Path
from typing import BinaryIO

from daq_service.errors import InputError
from daq_service.results import Json
from daq_service.storage.layout import Part
from daq_service.storage.records import APPLICATION_ID, FORMAT_VERSION, Record, whole_data, whole_head
from daq_service.storage.salvage import Salvage

_ROWS = 256  # a query at a time, so that a slow reader never keeps the writer's log from being reused
_READ_ERRORS = (sqlite3.Error, UnicodeDecodeError)  # SQLite's message may quote garbled bytes


class PartReader(ExitStack):
    """A context in which a file's whole records can be read. It changes nothing on the disk."""

    def __init__(self, part: Part, live: bool = False) -> None:
        super().__init__()
        self._part = part
        self._live = live and part.wal.exists()

    def records(self, after: int = 0) -> Iterator[Record]:
        """Yield the records whose heads are whole, in order. OSError if the file cannot be opened."""
        self._refuse_newer(self._stated_version())
        for record in self._records(after):
            self._refuse_newer(record.head.get("format", FORMAT_VERSION))
            yield record

    def _records(self, after: int) -> Iterator[Record]:
        with suppress(*_READ_ERRORS):
            for (text,) in self._rows(after):
                head = whole_head(text)
                if head is None or head["seq"] != after + 1:
                    break
                yield Record(head, partial(self._data, head))
                if head["kind"] == "end":
                    return
                after += 1
            else:
                if self._live:
                    return
        yield from self._salvage.records(after)

    @cached_property
    def _connection(self) -> sqlite3.Connection:
        # Immutable leaves out the log, locks and side files. What a killed service left in the log is salvaged.
        uri = f"{self._part.path.absolute().as_uri()}?mode=ro&immutable={int(not self._live)}"
        connection = self.enter_context(closing(sqlite3.connect(uri, uri=True, check_same_thread=False)))
        connection.text_factory = bytes
        return connection

    @cached_property
    def _salvage(self) -> Salvage:
        return Salvage(self._open(self._part.path), self._open(self._part.wal))

    def _open(self, path: Path) -> BinaryIO:
        try:
            return self.enter_context(path.open("rb"))
        except FileNotFoundError:
            return io.BytesIO()

    def _rows(self, after: int) -> Iterator[tuple[object]]:
        query = f"SELECT head FROM records WHERE seq > ? ORDER BY seq LIMIT {_ROWS}"
        while True:
            rows = self._connection.execute(query, (after,)).fetchall()
            yield from rows
            if len(rows) < _ROWS:
                return
            after += _ROWS

    def _data(self, head: Json) -> bytes | None:
        with suppress(*_READ_ERRORS):
            for (data,) in self._connection.execute(
                "SELECT data FROM records WHERE seq = ?", (head["seq"],)
            ).fetchall():
                if whole_data(data, head) is not None:
                    return data
        return self._salvage.data(head)

    def _stated_version(self) -> int:
        try:
            (application,) = self._connection.execute("PRAGMA application_id").fetchone()
            (version,) = self._connection.execute("PRAGMA user_version").fetchone()
        except _READ_ERRORS:
            return FORMAT_VERSION
        if application != APPLICATION_ID:
            return FORMAT_VERSION
        # SQLite's header has no checksum. Where damage could explain the number, it is left to the first record.
        is_doubtful = version > 0xFFFF or (version ^ FORMAT_VERSION).bit_count() == 1
        return FORMAT_VERSION if is_doubtful and next(self._records(0), None) else version

    def _refuse_newer(self, version: int) -> None:
        if version > FORMAT_VERSION:
            raise InputError(
                f"{self._part.path}: recording format version {version} is newer than this daq-service reads "
                f"(version {FORMAT_VERSION}); upgrade daq-service"
            )
