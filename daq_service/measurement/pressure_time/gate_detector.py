"""Finding the gate's movements in its position signal."""

import math
from itertools import pairwise
from statistics import median

from daq_service.measurement.pressure_time.setup import Movement

NOTCH = 0.01  # of the stroke
LONGEST_NOTCH_S = 10.0  # a gate slower than a notch in this time is trimming the load


class GateDetector:
    """Notes each time the gate has travelled another notch. A movement is a run of notches in one direction.

    Counting notches makes the same rule fit a closure of half a second and one of ten minutes.
    """

    def __init__(self, stroke: float | None) -> None:
        self._known_stroke = stroke
        self._stroke = stroke or 0.0
        self._recent: list[float] = []
        self._noise = 0.0
        self._readings = 0
        self._anchor = self._level = math.nan
        self._times_s = (math.nan, math.nan)
        self._run: list[tuple[float, float]] = []  # the time and the level before each notch
        self._closing = False
        self._stop_s = math.nan
        self._over_s = math.inf

    @property
    def busy_since_s(self) -> float | None:
        return self._run[0][0] if self._run else None

    @property
    def current(self) -> Movement | None:
        """The movement so far."""
        return self._movement(unfinished=True) if self._run else None

    @property
    def shut(self) -> bool:
        return self._level <= 2 * NOTCH * self._stroke

    def step(self, time_s: float, gate: float) -> Movement | None:
        """Take the next reading, and return the movement that it shows to be over."""
        if gate != gate:
            return self._ended() if time_s > self._over_s else None
        if self._readings < 2:
            self._recent = [*self._recent, gate][-2:]
            self._anchor = self._level = gate
            self._times_s = (time_s, time_s)
            self._readings += 1
            return None
        first, second = self._recent
        self._recent = [second, gate]
        # The median of three drops a glitch, and runs one reading late.
        level = max(min(first, second), min(max(first, second), gate))
        left_s, level_s = self._times_s
        self._times_s = (level_s, time_s)
        if self._known_stroke is None and level > self._stroke:
            self._stroke = level
        notch = max(NOTCH * self._stroke, 6 * self._noise)
        if not self._run or self._readings < 20:
            self._learn_noise(abs(first - 2 * second + gate) / 2, notch)
        if abs(level - self._anchor) > notch and self._readings >= 5:
            return self._notch(left_s, level_s, level, notch)
        self._level = level
        return self._ended() if time_s > self._over_s else None

    def finish(self) -> Movement | None:
        """Return the movement under way when the input ends."""
        if not self._run:
            return None
        last_s = self._run[-1][0]
        return self._ended(unfinished=self._times_s[1] - last_s < 0.75 * (self._over_s - last_s))

    def _learn_noise(self, roughness: float, notch: float) -> None:
        self._readings += 1
        if self._readings > 5 or self._known_stroke:
            roughness = min(roughness, notch / 2)
        self._noise += (roughness - self._noise) / min(self._readings - 2, 100)

    def _notch(self, left_s: float, level_s: float, level: float, notch: float) -> Movement | None:
        closing = level < self._anchor
        over = self._run and (closing != self._closing or left_s > self._over_s)
        ended = self._ended() if over else None
        self._run.append((left_s, self._anchor))
        self._closing, self._anchor, self._level, self._stop_s = closing, level, level, level_s
        notches = abs(level - self._run[0][1]) / (notch or 1.0)
        pace_s = (level_s - self._run[0][0]) / notches if notches >= 3 else LONGEST_NOTCH_S
        self._over_s = level_s + min(LONGEST_NOTCH_S, max(4 * pace_s, 0.3, 2.5 * (level_s - left_s)))
        return ended

    def _movement(self, unfinished: bool) -> Movement:
        run = self._run
        if len(run) > 3:
            # A trim shortly before the stroke is not part of it.
            usual_s = median(later[0] - earlier[0] for earlier, later in pairwise(run))
            while len(run) > len(self._run) - 2 and run[1][0] - run[0][0] > max(3.0, 10 * usual_s):
                run = run[1:]
        stroke = max(self._stroke, 100 * self._noise, 1e-12) if self._known_stroke is None else self._stroke
        openings = (run[0][1] / stroke, self._level / stroke)
        return Movement(run[0][0], self._stop_s, self._closing, openings, unfinished, stroke)

    def _ended(self, unfinished: bool = False) -> Movement:
        movement = self._movement(unfinished)
        self._run, self._over_s, self._anchor = [], math.inf, self._level
        return movement
