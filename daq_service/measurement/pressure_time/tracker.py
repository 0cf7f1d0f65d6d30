"""The streaming part: follows the gate's movements, waits for the water, and hands each closure to the evaluation."""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from daq_service.measurement.floats import Floats
from daq_service.measurement.pressure_time.closure import Closure, evaluate, unsolved
from daq_service.measurement.pressure_time.gate_detector import GateDetector
from daq_service.measurement.pressure_time.history import Frames, History, differential
from daq_service.measurement.pressure_time.pressure_detector import LOOK_BACK_S, PressureDetector
from daq_service.measurement.pressure_time.setup import Movement, Setup
from daq_service.measurement.pressure_time.step import Step, failed_step, read_step
from daq_service.measurement.pressure_time.window import shortest_line_s

TICK_S = 0.1  # the detectors look at the median of this much time
SHORTEST_LEAD_S, LONGEST_LEAD_S = 30.0, 300.0
SHORTEST_WAIT_S, LONGEST_WAIT_S = 15.0, 1200.0
LEAST_DECELERATION_M_S2 = 0.002
GATE_LOST_S = 2.0
MOST_STEPS = 30
GENTLE = 0.2  # of the next step's pressure rise
FEWEST_GENTLE_STEPS = 3


class Tracker:
    """Takes frames and returns closures. Decisions fall on ticks counted in frames, so block sizes cannot move them."""

    def __init__(self, setup: Setup, rate_hz: float) -> None:
        self.setup = setup
        self.history = History(len(setup.names))
        self.pending: Movement | None = None  # waiting for its static line
        self.steps: list[Step] = []  # of a cascade whose gate is not yet shut, or of an opening
        self.now_s = self.quiet_from_s = -math.inf
        self._judged_shut = False
        self._tick = max(1, round(TICK_S * rate_hz))
        self._unticked = np.empty((3, 0))
        self._detector = self._new_detector(by_gate=setup.has_gate)
        self._gate_seen_s = self._due_s = math.nan
        self._reported_s = -math.inf
        self._preview: tuple[float, Closure | None] | None = None

    @property
    def moving(self) -> Movement | None:
        """The movement that is under way."""
        movement = self._detector.current
        return None if movement is None or movement.minor else movement

    @property
    def closing(self) -> Movement | None:
        """The closing movement that is under way or waits for its static line."""
        pending, moving = self.pending, self.moving
        movement = _joined(pending, moving) if pending and moving and _continues(pending, moving) else moving or pending
        return movement if movement and movement.closing else None

    @property
    def shut(self) -> bool:
        return self._detector.shut if isinstance(self._detector, GateDetector) else self._judged_shut

    @property
    def resume_s(self) -> float:
        """The time from which a new tracker would find everything that this one has not returned."""
        starts = [step.movement.start_s for step in self.steps[:1]] + [
            self.pending.start_s if self.pending else self.now_s
        ]
        return max(min(*starts, self._detector.busy_since_s or self.now_s) - LONGEST_LEAD_S, self._reported_s)

    def feed(self, frames: Frames) -> list[Closure]:
        busy_s = self._detector.busy_since_s
        oldest_s = min(self.pending.start_s if self.pending else self.now_s, self.now_s if busy_s is None else busy_s)
        self.history.forget(oldest_s - LONGEST_LEAD_S - (0 if self._by_gate else LOOK_BACK_S) - 30)
        dp_pa = differential(frames.pressures_pa, len(self.setup.plus))
        self.history.append(frames, dp_pa)

        closures: list[Closure] = []
        for time_s, gate, pressure_pa in self._ticks(np.stack([frames.time_s, frames.gate, dp_pa])):
            self.now_s = time_s
            if self.setup.has_gate and (gate != gate or not self._by_gate):
                self._choose_detector(gate, pressure_pa)
            else:
                self._gate_seen_s = time_s
            if movement := self._detector.step(time_s, gate if self._by_gate else pressure_pa):
                closures += self._take(movement)
            if time_s >= self._due_s and self.moving is None:
                closures += self._settle(self._due_s, may_wait=True) if self.pending else self._give_up()
        return closures

    def finish(self) -> list[Closure]:
        """Evaluate what is pending with the frames that there are."""
        if not len(self.history):
            return []
        self.now_s = float(self.history.time_s[-1])
        movement = self._detector.finish()
        closures = self._take(movement) if movement else []
        closures += self._settle(self.now_s, may_wait=False)
        return closures + (self._give_up() if self.steps and self.steps[-1].shut == "perhaps" else [])

    def preview(self) -> Closure | None:
        """Return the pending closure as the static line so far gives it, once that is long enough."""
        movement = self.pending
        if movement is None or self.moving or not movement.closing or movement.is_shut(1) is False:
            return None
        tail_s = self.now_s - movement.stop_s
        if tail_s < shortest_line_s(movement.duration_s):
            return None
        if self._preview is None or tail_s > 1.3 * self._preview[0]:
            step = self._read(movement, self.now_s)
            self._preview = (
                tail_s,
                self._evaluate(_from_shut([*self.steps, step])) if step.shut == "yes" else None,
            )
        return self._preview[1]

    def _give_up(self) -> list[Closure]:
        """Stop waiting for the next step of a cascade."""
        self._due_s = math.nan
        return self._end_cascade()

    def _ticks(self, rows: Floats) -> Iterator[tuple[float, float, float]]:
        rows = np.concatenate([self._unticked, rows], axis=1)
        whole = rows.shape[1] // self._tick * self._tick
        self._unticked = rows[:, whole:].copy()
        groups = np.sort(rows[:, :whole].reshape(3, -1, self._tick))
        # NaN sorts last, so a tick that is mostly missing is missing.
        middle = (groups[1:, :, (self._tick - 1) // 2] + groups[1:, :, self._tick // 2]) / 2
        return zip(groups[0, :, -1].tolist(), middle[0].tolist(), middle[1].tolist(), strict=True)

    def _new_detector(self, by_gate: bool) -> GateDetector | PressureDetector:
        self._by_gate = by_gate
        if by_gate:
            return GateDetector(self.setup.gate_stroke)
        reach = self.setup.reach
        return PressureDetector(
            LEAST_DECELERATION_M_S2 * reach.density_kg_m3 * (reach.length_m or 10), self.setup.differential
        )

    def _choose_detector(self, gate: float, pressure_pa: float) -> None:
        """Fall back on the pressure while the gate's signal is lost."""
        if math.isnan(pressure_pa) or math.isnan(self._gate_seen_s):
            self._gate_seen_s = self.now_s
        if self._detector.busy_since_s is not None:
            return
        if self._by_gate and self.now_s - self._gate_seen_s > GATE_LOST_S:
            self._detector = self._new_detector(by_gate=False)
        elif not self._by_gate and not math.isnan(gate) and self.pending is None:
            self._detector = self._new_detector(by_gate=True)

    def _take(self, movement: Movement) -> list[Closure]:
        pending = self.pending
        if pending and _continues(pending, movement):
            self._wait_for(_joined(pending, movement))
            return []
        if movement.minor:
            return []
        margin_s = max(0.1 * movement.duration_s, 2 * TICK_S)
        closures = self._settle(movement.start_s - margin_s, may_wait=False)
        self._judged_shut = False
        if self.steps and not self._follows(self.steps[-1].movement, movement):
            closures += self._give_up()
        from_shut = movement.is_shut(0) or bool(self.steps)
        if movement.closing or (self.setup.openings and from_shut and not movement.unfinished):
            self._wait_for(movement)
        else:
            self.quiet_from_s = movement.stop_s
        return closures

    def _follows(self, last: Movement, movement: Movement) -> bool:
        return last.closing == movement.closing and movement.start_s - last.stop_s <= self.setup.step_wait_s

    def _wait_for(self, movement: Movement) -> None:
        self.pending, self._preview = movement, None
        self._due_s = movement.stop_s + (self.setup.settling_s or _usual_wait_s(movement))

    def _settle(self, until_s: float, may_wait: bool) -> list[Closure]:
        movement = self.pending
        if movement is None:
            return []
        until_s = min(until_s, self._due_s)
        step = self._read(movement, until_s)

        longest_s = min(8 * _usual_wait_s(movement), LONGEST_WAIT_S)
        wanted_s = min(step.wanted_s, longest_s)
        if may_wait and not self.setup.settling_s and wanted_s > 1.1 * (until_s - movement.stop_s):
            self._due_s = movement.stop_s + wanted_s
            return []
        self.pending, self._due_s, self.quiet_from_s = None, math.nan, movement.stop_s
        return self._chain(step)

    def _read(self, movement: Movement, until_s: float) -> Step:
        lead_s = min(max(SHORTEST_LEAD_S, 3 * movement.duration_s), LONGEST_LEAD_S)
        # The first part of a pause belongs to the movement before it.
        calm_s = movement.start_s - 0.7 * (movement.start_s - self.quiet_from_s)
        frames = self.history.between(max(movement.start_s - lead_s, calm_s), until_s)
        last_gate = frames.gate[frames.time_s > (movement.stop_s + until_s) / 2]
        if len(last_gate) and np.isnan(last_gate).all() and not movement.is_shut(1):
            movement = replace(movement, openings=None)  # its signal was lost on the way
        try:
            return read_step(frames, movement, self.setup, cut_short=until_s < self._due_s)
        except Exception as error:  # one odd record must not cost the closures after it
            return failed_step(movement, (movement.start_s - lead_s, until_s), error)

    def _evaluate(self, from_shut: list[Step]) -> Closure:
        try:
            return evaluate(from_shut, self.setup)
        except Exception as error:
            return unsolved(from_shut[::-1] if from_shut[0].movement.closing else from_shut[-1:], error)

    def _chain(self, step: Step) -> list[Closure]:
        if self.steps and _gate_moved_between(self.steps[-1].movement, step.movement):
            self.steps = []
            if not step.movement.closing:
                return []  # the flow that this opening starts from is not known
        self.steps = [*self.steps[1 - MOST_STEPS :], step]
        if not step.movement.closing:
            self._reported_s = step.movement.stop_s
            return [self._evaluate(self.steps)]
        self._judged_shut = step.shut == "yes"
        if self._judged_shut or (step.shut == "perhaps" and any(notice.fatal for notice in step.notices)):
            return self._end_cascade()
        self._due_s = step.movement.stop_s + self.setup.step_wait_s
        return []

    def _end_cascade(self) -> list[Closure]:
        """Evaluate the steps so far, unless the gate is still open. A doubtful last step is reported as such."""
        steps, self.steps = self.steps, []
        if not steps or not steps[-1].movement.closing or steps[-1].shut == "no":
            return []
        self._reported_s = steps[-1].movement.stop_s
        return [self._evaluate(_from_shut(steps))]


def _from_shut(steps: list[Step]) -> list[Step]:
    """Return the steps of a cascade, last first, back to any gentle change of load that was not meant as one."""
    backwards = steps[::-1]
    for index in range(1, len(backwards)):
        rises_pa = [step.rise_pa for step in backwards[index : index + FEWEST_GENTLE_STEPS]]
        # Nobody sets a load in a series of like steps, however small they are beside the last one.
        series = len(rises_pa) == FEWEST_GENTLE_STEPS and min(rises_pa) > 0.5 * max(rises_pa)
        if rises_pa[0] < GENTLE * backwards[index - 1].rise_pa and not series:
            return backwards[:index]
    return backwards


def _usual_wait_s(movement: Movement) -> float:
    wait_s = min(max(SHORTEST_WAIT_S, 2 * movement.duration_s), LONGEST_WAIT_S)
    # Nobody waits for a step that leaves the gate open, and its line is noisier.
    return 2 * wait_s if movement.is_shut(1) is False else wait_s


def _continues(first: Movement, second: Movement) -> bool:
    """Tell whether the pause between two movements is too short for a line of its own."""
    brief = second.start_s - first.stop_s < max(3.0, 1.5 * first.duration_s)
    return first.closing == second.closing and (brief or bool(first.is_shut(1)))


def _gate_moved_between(first: Movement, second: Movement) -> bool:
    return bool(first.openings and second.openings and abs(first.openings[1] - second.openings[0]) > 0.002)


def _joined(first: Movement, second: Movement) -> Movement:
    openings = (first.openings[0], second.openings[1]) if first.openings and second.openings else None
    return replace(second, start_s=first.start_s, openings=openings)
