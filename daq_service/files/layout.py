"""Where a sheet of cells has its headings, its units and its first row of data."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from enum import Enum, auto

from daq_service.errors import InputError
from daq_service.files.clock import is_date, is_stamp
from daq_service.files.labels import Label, bare_unit, folded, is_time_name, is_unit, parse_label, symbol
from daq_service.files.long_table import mixed_channels
from daq_service.files.numbers import is_failed_reading, written
from daq_service.files.table import check_width, setting, shown

HEAD_ROWS = 1000  # the data must begin within these
HEAD_CHARACTERS = 500_000  # and within these, which bounds the work on a file that is no table
_BODY_ROWS = 40

Cells = list[str]


class Kind(Enum):
    BLANK = auto()
    FAILED = auto()
    TEXT = auto()
    NUMBER = auto()
    STAMP = auto()
    DATE = auto()


VALUES = (Kind.NUMBER, Kind.STAMP, Kind.DATE)


class NoTable(InputError):
    """The cells hold no rows of numbers."""


@dataclass(frozen=True)
class Layout:
    first_line: int  # of the data
    width: int  # no row has a number beyond it
    numbers: dict[int, Label]  # by position in the row
    clock: tuple[int, ...]  # the positions of the date and the clock time, which may be one
    clock_name: str
    above: list[Cells]  # the rows above the data, which a logger may repeat
    no_record: str  # as in Table
    odd_time: str  # as in Table


def kind_of(cell: str) -> Kind:
    if not cell.strip(" \t\0\u00a0"):
        return Kind.BLANK
    if written(cell):
        return Kind.NUMBER
    if is_stamp(cell):
        return Kind.STAMP
    if is_date(cell):
        return Kind.DATE
    return Kind.FAILED if is_failed_reading(cell) else Kind.TEXT


def find_layout(head: Sequence[Cells], header_line: int | None) -> Layout:
    """Work out the layout from a sheet's first rows, the first of which is line 1."""
    check_width(max(map(len, head), default=0))
    body = _body(head[header_line or 0 :])
    kinds = _column_kinds(body)
    filled = [index for index, kind in kinds.items() if kind in VALUES]
    if not filled:
        cure = setting('separator = ";" or the like')
        last = next((f", which ends with the cell {shown(row[-1])}" for row in reversed(head) if any(row[-1:])), "")
        raise NoTable(f"no rows of numbers at its top{last}; each number needs a cell of its own, or {cure}")
    start = _first_sound_row(head, filled, header_line or 0)
    names_at = _names_row(head[:start], filled) if header_line is None else header_line - 1
    names = head[names_at] if names_at >= 0 else []
    first = next((at for at in range(names_at + 1, start) if _is_data(head[at], filled)), start) if names else start
    units = _units_row(head[names_at + 1 : first], head[: max(names_at, 0)], filled)
    width = len(names) or max(filled) + 1

    labels = {index: _label(index, names, units, body) for index in range(width)}
    numbers = {}
    for index, label in labels.items():
        kind = kinds.get(index, Kind.BLANK)
        if kind in (Kind.NUMBER, Kind.FAILED) or (label.unit and kind not in VALUES):
            numbers[index] = label
        elif kind is Kind.BLANK and _cell(names, index).strip():
            numbers[index] = replace(label, kind="spare")
    clock = _clock_columns({index: kinds[index] for index in labels if index in kinds}, body)
    data = [row for row in head[first:] if _is_data(row, filled[:3])]
    no_record = mixed_channels(
        ((label.name, [_cell(row, index) for row in data]) for index, label in labels.items() if not label.unit),
        len(numbers),
    )
    unread = [index for index, label in labels.items() if kinds.get(index) is Kind.TEXT and is_time_name(label.name)]
    odd_time = f"column {shown(labels[unread[0]].name)} holds {shown(_cell(body[0], unread[0]))}" if unread else ""
    clock_name = labels[clock[-1]].name if clock else ""
    return Layout(first + 1, width, numbers, clock, clock_name, list(head[:first]), no_record, odd_time)


def _cell(row: Cells, index: int) -> str:
    return row[index] if index < len(row) else ""


def _kinds(row: Cells, columns: Sequence[int]) -> Counter[Kind]:
    return Counter(kind_of(_cell(row, index)) for index in columns)


def _body(head: Sequence[Cells]) -> list[Cells]:
    """Return rows that show what the columns hold: from the end of the head, where the titles are over."""
    body: list[Cells] = []
    for row in reversed(head):
        if any(kind_of(cell) in VALUES for cell in row):
            body.append(row)
            if len(body) == _BODY_ROWS:
                break
        elif len(body) > 2 and sum(bool(cell.strip()) for cell in row) >= len(body[-1]) > 1 and _names_time(row):
            break
    return body


def _column_kinds(body: Sequence[Cells]) -> dict[int, Kind]:
    kinds = {}
    for index in range(max(map(len, body), default=0)):
        counts = Counter(kind_of(_cell(row, index)) for row in body)
        value = max(VALUES, key=counts.__getitem__)
        if counts[value] and 2 * counts[value] >= counts[Kind.TEXT]:
            kinds[index] = value
        elif counts[Kind.TEXT] or counts[Kind.FAILED]:
            kinds[index] = Kind.TEXT if counts[Kind.TEXT] else Kind.FAILED
    return kinds


def _first_sound_row(head: Sequence[Cells], filled: Sequence[int], start: int) -> int:
    """Return where the first run of rows with nothing but values begins; a title's numbers stand beside words."""
    run: list[int] = []
    for at in range(start, len(head)):
        counts = _kinds(head[at], filled)
        if counts[Kind.TEXT]:
            run = run if len(run) > 1 and not _names_time(head[at]) else []
        elif len(filled) - counts[Kind.BLANK] >= min(2, len(filled)):
            run.append(at)
            if len(run) == 3:
                break
    return run[0] if run else next((at for at in range(start, len(head)) if _is_data(head[at], filled)), len(head))


def _is_data(row: Cells, filled: Sequence[int]) -> bool:
    counts = _kinds(row, filled)
    return sum(counts[kind] for kind in VALUES) >= max(counts[Kind.TEXT], 1)


def _names_time(row: Cells) -> bool:
    return any(is_time_name(parse_label(cell).name) for cell in row)


def _unit_count(row: Cells) -> int:
    return sum(is_unit(bare_unit(cell)) or cell.strip()[:1] in ("[", "(", "-") for cell in row)


def _names_row(above: Sequence[Cells], filled: Sequence[int]) -> int:
    """Return the index of the row that names the columns, or -1."""
    wordy = []
    for at in reversed(range(len(above))):
        row, counts = above[at], _kinds(above[at], filled)
        numbered = _names_time(row) and counts[Kind.TEXT] + counts[Kind.NUMBER] == len(filled) > 2  # Time,101,102
        if 2 * counts[Kind.TEXT] > len(filled) or numbered:
            wordy.append(at)
        elif not wordy and counts[Kind.TEXT] == len(filled) - counts[Kind.BLANK] > 0 and _names_time(row):
            wordy.append(at)  # too few names, which is reported with the first row that has more numbers
    named = [at for at in wordy if 2 * _unit_count(above[at]) < sum(bool(cell.strip()) for cell in above[at])] or wordy
    return next((at for at in named[:4] if _names_time(above[at])), named[0] if named else -1)


def _units_row(below: Sequence[Cells], above: Sequence[Cells], filled: Sequence[int]) -> Cells:
    titled = [row for row in (*below, *above) if row and folded(row[0]).strip("#: ") in ("unit", "units", "einheit")]
    if titled and len(titled[0]) > max(filled):
        return ["", *titled[0][1:]]
    # Above the headings, only a row of nothing but units can be told from a title.
    over = [
        row for row in above[-1:] if len(row) > max(filled) > 0 and all(is_unit(bare_unit(row[at])) for at in filled)
    ]
    return max((row for row in (*below, *over) if _unit_count(row)), key=_unit_count, default=[])


def _label(index: int, names: Cells, units: Cells, body: Sequence[Cells]) -> Label:
    below = bare_unit(_cell(units, index))
    beside = Counter(number.unit for row in body if (number := written(_cell(row, index))))
    label = parse_label(_cell(names, index), below)
    if is_unit(below) and symbol(below) != symbol(label.unit):
        raise InputError(
            f"column {shown(names[index])} has the unit {shown(below)} in the units row; remove one of them"
        )
    unit = label.unit or (beside.most_common(1)[0][0] if beside else "")
    return replace(label, name=label.name or f"column {index + 1}", unit=unit)


def _clock_columns(kinds: dict[int, Kind], body: Sequence[Cells]) -> tuple[int, ...]:
    stamps = [index for index, kind in kinds.items() if kind is Kind.STAMP]
    if not stamps:
        return ()
    finest = max(stamps, key=lambda index: len({_cell(row, index) for row in body}))
    for date in (index for index, kind in kinds.items() if kind is Kind.DATE):
        if any(is_stamp(f"{_cell(row, date)} {_cell(row, finest)}") for row in body):
            return date, finest
    return (finest,)
