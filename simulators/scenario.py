"""What the operators do with the guide vanes, and when."""

from bisect import bisect_right
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import accumulate

import numpy as np

from simulators.signals import Floats, Signal, gate_law


@dataclass(frozen=True)
class Stage:
    """The guide vanes move at an even speed to an opening between 0 and 1, and hold it."""

    opening: float
    move_s: float
    hold_s: float


class Scenario:
    """Stages one after another, from steady flow at the first one's opening. Without `repeat`, the last one lasts."""

    def __init__(self, stages: Sequence[Stage], *, repeat: bool = False) -> None:
        self.stages, self.repeat = tuple(stages), repeat
        *self._starts_s, self.duration_s = accumulate((stage.move_s + stage.hold_s for stage in stages), initial=0.0)
        self._first_round, self._later_rounds = self._law(stages[0].opening), self._law(stages[-1].opening)

    def opening(self, time_s: Floats) -> Floats:
        if not self.repeat:
            return self._first_round(time_s)
        later = self._later_rounds(time_s % self.duration_s)
        return np.where(time_s < self.duration_s, self._first_round(time_s), later)

    def stages_begun(self, time_s: float) -> int:
        """Return how many stages have begun, in all rounds. The end of a single round counts as one more."""
        if time_s < 0:
            return 0
        rounds, within_s = divmod(time_s, self.duration_s)
        if rounds and not self.repeat:
            return len(self.stages) + 1
        return int(rounds) * len(self.stages) + bisect_right(self._starts_s, within_s)

    def _law(self, opening: float) -> Signal:
        corners = [(0.0, opening)]
        for start_s, stage in zip(self._starts_s, self.stages, strict=True):
            moved_s = start_s + stage.move_s
            corners += [(moved_s, stage.opening), (moved_s + stage.hold_s, stage.opening)]
        return gate_law(*corners)
