"""The tagged serial stream, from bytes to records. It has no checksum, so a record in doubt is dropped whole."""

import re

Record = dict[str, float]  # the unscaled value of each field, by its tag and index, such as "LDF1"

RECORD_END = b" " * 13
MAX_PENDING_BYTES = 256  # far longer than a field with its escapes
MAX_FIELDS = 500

_ESCAPE = re.compile(rb"\x1b\[[0-9;?]{0,16}[A-Za-z]")
_UNFINISHED_ESCAPE = re.compile(rb"\x1b(?:\[[0-9;?]{0,16})?\Z")
_NUMBER = rb"[-+]?[0-9]{1,12}(?:\.[0-9]{1,12})?"
_FIELD = re.compile(rb"([A-Z]{3}[0-9])(" + _NUMBER + rb")\Z")  # stray characters may precede a tag


class StreamDecoder:
    """Takes the stream in pieces of any size, and gives each record as soon as its last field is complete."""

    def __init__(self, first_field: str, last_field: str, separator: str) -> None:
        self._first_field, self._last_field = first_field, last_field
        self._separator = separator.encode()
        self._last_line = re.compile(b"(" + last_field.encode() + _NUMBER + rb")[\r\n]")
        self._escape = b""
        self._pending = b""
        self._record: Record | None = None
        self._usual_size = 0

    def feed(self, data: bytes) -> list[Record]:
        text = self._pending + self._without_escapes(data)
        text = self._last_line.sub(rb"\1" + self._separator, text).translate(None, b"\r\n")
        # The end of a record closes its last field, and then stands as a field of its own.
        text = text.replace(RECORD_END, self._separator + b" " + self._separator)
        *fields, pending = text.split(self._separator)
        self._pending = pending[-MAX_PENDING_BYTES:]
        return [record for field in fields if (record := self._add(field))]

    def _without_escapes(self, data: bytes) -> bytes:
        data = self._escape + data
        unfinished = _UNFINISHED_ESCAPE.search(data)
        self._escape = unfinished[0] if unfinished else b""
        return _ESCAPE.sub(b"", data.removesuffix(self._escape))

    def _add(self, field: bytes) -> Record | None:
        match = _FIELD.search(field[-MAX_PENDING_BYTES:])
        if not match:
            if field == b" ":
                self._record = None
            return None
        key = match[1].decode()
        if key == self._first_field:
            self._record = {}
        if self._record is None or key in self._record or len(self._record) >= MAX_FIELDS:
            self._record = None  # a repeated field means that two records have run together
            return None
        self._record[key] = float(match[2])
        return self._finish(self._record) if key == self._last_field else None

    def _finish(self, record: Record) -> Record | None:
        # Where bytes were lost, the field before the hole may end in the digits of another.
        complete = len(record) >= self._usual_size
        self._record, self._usual_size = None, len(record)
        return record if complete else None
