"""Writing small data files, and reading them back whole."""

from collections import defaultdict
from typing import NamedTuple

import numpy as np

from daq_service.files.read import read_blocks
from daq_service.rig.file import FileFormat


class Signal(NamedTuple):
    stream: str
    unit: str
    time_s: np.ndarray
    values: np.ndarray


def saved(folder, content, name="record.csv"):
    path = folder / name
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return path


def signals(path, rig=None, wanted=(), **settings):
    """Return each channel of a file by name, having checked that its time rises."""
    parts = defaultdict(list)
    for block in read_blocks(path, rig, file_format=FileFormat(**settings) if settings else None, wanted=wanted):
        for name, unit, values in zip(block.names, block.units, block.values, strict=True):
            parts[name].append(Signal(block.stream, unit, block.time_s, values))
    whole = {}
    for name, pieces in parts.items():
        streams, units, times, values = zip(*pieces, strict=True)
        assert len({*streams}) == len({*units}) == 1
        whole[name] = Signal(streams[0], units[0], np.concatenate(times), np.concatenate(values))
        assert (np.diff(whole[name].time_s) > 0).all()
    return whole
