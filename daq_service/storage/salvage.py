"""Finds whole records in a file and its write-ahead log, without SQLite.

SQLite gives up on a file whose header or tree is hurt, silently drops every commit after a bad byte in its log, and
writes beside a log in order to read it. This search does none of that. It follows SQLite's file format
(https://www.sqlite.org/fileformat2.html) only as far as needed to join up a row, and trusts nothing but our CRCs.
"""

import io
from collections import defaultdict
from collections.abc import Iterator
from functools import partial
from typing import BinaryIO

from daq_service.results import Json
from daq_service.storage.records import HEAD_START, LARGE_PAGE, SMALL_PAGE, Record, whole_data, whole_head

_CHUNK = 1 << 20
_OVERLAP = 64  # longer than a head's opening
_WAL_HEADER, _FRAME_HEADER = 32, 24
_ROW_HEADER_SIZES = range(4, 13)

Pages = dict[int, tuple[BinaryIO, int]]  # page number: file and offset


class Salvage:
    def __init__(self, main: BinaryIO, wal: BinaryIO) -> None:
        self._main = main
        # The log holds a row once for each commit that touched its page. Any whole copy will do.
        self._copies: dict[int, list[tuple[BinaryIO, int]]] = defaultdict(list)
        for file in (main, wal):
            for seq, offset in _heads_in(file):
                self._copies[seq].append((file, offset))
        # The page size may be lost with the header, and a page may be whole in only one of the two files.
        self._views = [(size, pages) for size in (SMALL_PAGE, LARGE_PAGE) for pages in (_logged(wal, size), {})]

    def records(self, after: int) -> Iterator[Record]:
        for seq in sorted(seq for seq in self._copies if seq > after):
            if head := next(filter(None, map(whole_head, self._readings(seq, of_data=False))), None):
                yield Record(head, partial(self.data, head))

    def data(self, head: Json) -> bytes | None:
        readings = self._readings(head["seq"], of_data=True)
        return next((data for data in readings if whole_data(data, head) is not None), None)

    def _readings(self, seq: int, of_data: bool) -> Iterator[bytes]:
        """Yield every way to read a record's head, or its data."""
        for file, offset in self._copies.get(seq, ()):
            for header, head, data in _row_sizes(file, offset):
                start, stop = (header + head, header + head + data) if of_data else (header, header + head)
                for page_size, pages in self._views:
                    local = _local_size(header + head + data, page_size)
                    yield self._row(file, offset - header, local, stop, page_size, pages)[start:stop]

    def _row(self, file: BinaryIO, offset: int, local: int, wanted: int, page_size: int, pages: Pages) -> bytes:
        """Join the part of a row that lies in its leaf with the chain of overflow pages."""
        cell = _read(file, offset, local + 4)
        pieces, size, number, seen = [cell[:local]], local, int.from_bytes(cell[local:]), set()
        while size < wanted and number and number not in seen:
            seen.add(number)
            page = _read(*pages.get(number, (self._main, (number - 1) * page_size)), page_size)
            pieces.append(page[4:])
            size, number = size + page_size - 4, int.from_bytes(page[:4])
        return b"".join(pieces)


def _read(file: BinaryIO, offset: int, size: int) -> bytes:
    try:
        file.seek(offset)
        return file.read(size)
    except OSError:  # a bad sector, or a garbled page number; the CRC will tell
        return b""


def _heads_in(file: BinaryIO) -> Iterator[tuple[int, int]]:
    for start in range(0, file.seek(0, io.SEEK_END), _CHUNK):
        for match in HEAD_START.finditer(_read(file, start, _CHUNK + _OVERLAP)):
            if match.start() < _CHUNK:
                yield int(match[3]), start + match.start()


def _logged(wal: BinaryIO, page_size: int) -> Pages:
    """Return where the log holds the newest copy of each page. Frames with an old salt are from an earlier round."""
    frames = range(_WAL_HEADER, wal.seek(0, io.SEEK_END), _FRAME_HEADER + page_size)
    salt = _read(wal, 16, 8)
    oldest_first = sorted(frames, key=lambda frame: _read(wal, frame + 8, 8) == salt)
    return {int.from_bytes(_read(wal, frame, 4)): (wal, frame + _FRAME_HEADER) for frame in oldest_first}


def _row_sizes(file: BinaryIO, head_offset: int) -> Iterator[tuple[int, int, int]]:
    """Yield the sizes of row header, head and data, read backwards from the head.

    A row header holds its own size and then a type for each column: 0 for the key, 13 + 2n for n bytes of text and
    12 + 2n for a blob.
    """
    longest = _ROW_HEADER_SIZES[-1]
    before = _read(file, head_offset - longest, longest)
    for size in _ROW_HEADER_SIZES:
        match _varints(before[-size:]):
            case [stated, 0, text, blob] if stated == size and min(text, blob) >= 12:
                yield size, (text - 13) // 2, (blob - 12) // 2


def _varints(data: bytes) -> list[int]:
    numbers, number = [], 0
    for byte in data:
        number = (number << 7) | (byte & 0x7F)
        if byte < 0x80:
            numbers.append(number)
            number = 0
    return numbers


def _local_size(row_size: int, page_size: int) -> int:
    most, least = page_size - 35, (page_size - 12) * 32 // 255 - 23
    if row_size <= most:
        return row_size
    filling_its_pages = least + (row_size - least) % (page_size - 4)
    return filling_its_pages if filling_its_pages <= most else least
