"""Which column holds the time, and in what unit."""

import math
import re
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from daq_service.errors import InputError
from daq_service.files.labels import SECONDS, Label, folded, is_time_name, symbol
from daq_service.files.table import Rows, Source, Table, setting, shown
from daq_service.measurement.floats import Floats

_SINCE_1970_S = (5e8, 5e9)  # the years 1985 to 2128
_SPREADSHEET_DAYS = (30_000, 80_000)  # the years 1982 to 2119


@dataclass(frozen=True)
class Timed:
    """Some columns of a table, and where their time comes from."""

    table: Table
    columns: list[int]
    time: dict[int, float]  # the columns that add up to the time, each with its unit in seconds; none: count the rows

    @property
    def labels(self) -> list[Label]:
        return [self.table.labels[index] for index in self.columns]

    def rows(self, rate_hz: float | None) -> Iterator[Rows]:
        """Yield rows whose first column is the time in seconds."""
        done = 0
        for rows in self.table.rows():
            timed = rows.columns([next(iter(self.time), 0), *self.columns])
            if self.time:
                timed.values[0] = sum(_in_seconds(rows.values[index], unit_s) for index, unit_s in self.time.items())
            elif rate_hz:
                timed.values[0], timed.blank[0] = (done + np.arange(len(rows.lines))) / rate_hz, False
            done += len(rows.lines)
            yield timed


def _in_seconds(values: Floats, unit_s: float) -> Floats:
    # Dividing by 1000 gives the very number that would have been written in seconds; multiplying by 0.001 does not.
    return values / round(1 / unit_s) if unit_s in (1e-3, 1e-6, 1e-9) else values * unit_s


def find_times(table: Table, top: Rows, source: Source, must_be_sure: bool) -> list[Timed]:
    """Return a table's columns by their time column, judging by its `top` rows. Without one the list is empty.

    `must_be_sure` refuses a time without a unit unless it can hardly be anything but seconds.
    """
    labels = table.labels
    ranks = [_rank(label, values, source) for label, values in zip(labels, top.values, strict=True)]
    if source.settings.time_column and max(ranks) < 6:
        return []
    if not any(ranks):
        return [Timed(table, list(range(len(labels))), {})] if source.settings.rate else []
    best = [index for index, rank in enumerate(ranks) if rank == max(ranks)]
    if max(ranks) == 1 and len(best) > 1:
        names = " or ".join(shown(labels[index].name) for index in best)
        raise InputError(f"the time may be in column {names}; {setting('time_column = its name')}")

    # Some loggers put a time column before each channel.
    stems = {re.split(r"[\W\d]", folded(labels[index].name))[0] for index in best}
    is_interleaved = best[0] == 0 and len(stems) == 1 and np.all(np.diff([*best, len(labels)]) > 1)
    found: list[Timed] = []
    for index, end in zip(best, [*best[1:], len(labels)], strict=True) if is_interleaved else [(best[0], 0)]:
        time = {index: _unit_s(labels[index], top.values[index], source, must_be_sure)}
        time |= _milliseconds(table, top) if labels[index].kind == "clock" else {}
        others = range(index + 1, end) if is_interleaved else range(len(labels))
        columns = [at for at in others if at not in time and labels[at].kind != "clock"]
        if found and np.array_equal(top.values[index], top.values[next(iter(found[-1].time))], equal_nan=True):
            found[-1] = replace(found[-1], columns=found[-1].columns + columns)
        else:
            found.append(Timed(table, columns, time))
    return found


def _rank(label: Label, values: Floats, source: Source) -> int:
    """Return how strong a column's claim is to be the time; 0 for none."""
    named = source.settings.time_column
    if label.kind == "time" or (named and folded(named) in map(folded, (label.name, *label.aliases))):
        return 6
    if label.kind == "clock":
        return 4
    steps = np.diff(values[np.isfinite(values)])
    if not np.isfinite(values).any() or (len(steps) and not steps.any()):
        return 0
    has_unit, rises = symbol(label.unit) in SECONDS, bool((steps >= 0).all())
    if any(map(is_time_name, (label.name, *label.aliases))):
        if has_unit:
            return 5 if rises else 3
        is_temperature = folded(label.name) == "t" and (bool(label.unit) or not rises)
        return 0 if is_temperature else 2
    return int(has_unit and rises)


def _milliseconds(table: Table, top: Rows) -> dict[int, float]:
    """Return the column in which a logger keeps the milliseconds of its clock, if there is one."""
    for index, label in enumerate(table.labels):
        if symbol(label.name) == "ms" and not (top.values[index] >= 1000).any():
            return {index: SECONDS["ms"]}
    return {}


def _unit_s(label: Label, values: Floats, source: Source, must_be_sure: bool) -> float:
    for unit in (label.unit, source.settings.time_unit or "", label.name):
        if symbol(unit) in SECONDS:
            return SECONDS[symbol(unit)]
    cure = setting('time_unit = "s", "ms", "min" or "d"')
    if symbol(label.unit):
        raise InputError(f"the time column {shown(label.name)} is in {shown(label.unit)}, no unit of time; {cure}")
    values = values[np.isfinite(values)]
    first = values[0] if len(values) else 0.0
    for unit in ("s", "ms", "us", "ns"):
        if _SINCE_1970_S[0] < first * SECONDS[unit] < _SINCE_1970_S[1]:
            return SECONDS[unit]
    step = float(np.ptp(values)) / (len(values) - 1) if len(values) > 1 else 1.0
    may_be_days = step < 1e-6 or (step < 1e-3 and _SPREADSHEET_DAYS[0] < first < _SPREADSHEET_DAYS[1])
    may_be_milliseconds = step > 0.11
    # 50 Hz written in minutes looks like 3000 Hz, and so does every faster round rate like a multiple of 600 Hz.
    may_be_minutes = 0 < step < 1 / 2900 and abs(math.remainder(1 / step, 600)) < 6
    doubt = f"the time column {shown(label.name)} has no unit, and steps by {step:.3g}"
    if may_be_days or (must_be_sure and (may_be_milliseconds or may_be_minutes)):
        raise InputError(f"{doubt}; {cure}")
    source.note("time unit", f"{doubt}; it was read as seconds; otherwise {cure}")
    return 1.0
