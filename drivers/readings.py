"""Single readings, as polled and free-running instruments give them, and the block that they make."""

import math
from collections import defaultdict
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from drivers.base import Block


class Reading(NamedTuple):
    value: float
    problem: str = ""


def failed(problem: str) -> Reading:
    return Reading(math.nan, problem)


def block_of(readings: Mapping[str, Reading], units: tuple[str, ...], age_s: float = 0.0) -> Block:
    """Return one sample of each channel. Channels that failed for one reason are named together."""
    affected = defaultdict(list)
    for name, reading in readings.items():
        if reading.problem:
            affected[reading.problem].append(name)
    return Block(
        names=tuple(readings),
        units=units,
        values=np.array([reading.value for reading in readings.values()], dtype=np.float64).reshape(-1, 1),
        age_s=age_s,
        problem=" | ".join(f"{', '.join(names)}: {problem}" for problem, names in affected.items()),
    )
