"""Meters against each other."""

from collections.abc import Mapping
from dataclasses import dataclass
from itertools import combinations

from daq_service.measurement.uncertainty import Uncertain, budget, value_of


@dataclass(frozen=True)
class Pair:
    first: str
    second: str
    difference_m3_s: float  # second minus first
    relative_difference: float | None  # of the first
    uncertainty_m3_s: float  # of the difference, from which the errors that both share have dropped out
    agree: bool


def compare(discharges: Mapping[str, Uncertain]) -> list[Pair]:
    """Compare every meter with every other."""
    pairs = []
    for (first, base), (second, other) in combinations(discharges.items(), 2):
        difference = budget(other - base)
        relative = difference.value / value_of(base) if value_of(base) else None
        agree = abs(difference.value) <= difference.expanded
        pairs.append(Pair(first, second, difference.value, relative, difference.expanded, agree))
    return pairs
