"""How each pair of meters agreed over a whole test."""

import statistics
from collections.abc import Iterable
from dataclasses import dataclass, field

from daq_service.report.shapes import Comparison


@dataclass
class Agreement:
    meter: str
    against: str
    differences: list[float] = field(default_factory=list)  # as fractions of what `against` read
    disagreements: int = 0

    @property
    def median(self) -> float:
        return statistics.median(self.differences)


def agreements(comparisons: Iterable[Comparison]) -> list[Agreement]:
    found: dict[tuple[str, str], Agreement] = {}
    for pair in (pair for comparison in comparisons for pair in comparison.pairs):
        if pair.relative_difference is not None:
            agreement = found.setdefault((pair.second, pair.first), Agreement(pair.second, pair.first))
            agreement.differences.append(pair.relative_difference)
            agreement.disagreements += pair.agree is False
    return list(found.values())
