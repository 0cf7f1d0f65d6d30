"""TDMS: a group for each stream, with its own `time` channel."""

from collections.abc import Container, Mapping
from itertools import count
from typing import BinaryIO

import numpy as np
from nptdms import ChannelObject, RootObject, TdmsWriter

from daq_service.files.export import CHUNK_VALUES, Runs, Track


def write_tdms(file: BinaryIO, runs: Runs, about: Mapping[str, str]) -> None:
    groups: dict[tuple[object, ...], str] = {}
    with TdmsWriter(file) as writer:
        writer.write_segment([RootObject(dict(about))])
        for track in (track for tracks in runs for track in tracks):
            # A stream whose channels changed between runs gets a new group, so that all of a group's are equally long.
            group = groups.setdefault((track.stream, track.columns), _unused(track.stream, groups.values()))
            units = _units(track)
            for time_s, values in track.chunks(max(1, CHUNK_VALUES // len(units))):
                writer.write_segment(
                    [
                        ChannelObject(group, name, np.ascontiguousarray(column), {"unit_string": unit})
                        for (name, unit), column in zip(units.items(), (time_s, *values), strict=True)
                    ]
                )


def _units(track: Track) -> dict[str, str]:
    units = {"time": "s"}
    for name, unit in track.columns:
        units[_unused(name, units)] = unit
    return units


def _unused(name: str, taken: Container[str]) -> str:
    names = (f"{name} ({number})" if number > 1 else name for number in count(1))
    return next(each for each in names if each not in taken)
