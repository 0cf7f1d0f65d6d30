"""One movement of the gate, read from the frames around it, as far as that goes without knowing any discharge."""

import math
from dataclasses import dataclass, field, replace

import numpy as np

from daq_service.measurement.floats import Floats
from daq_service.measurement.pressure_time.diagram import Diagram, draw
from daq_service.measurement.pressure_time.history import Frames
from daq_service.measurement.pressure_time.lines import SETTLING_MARGIN
from daq_service.measurement.pressure_time.setup import Movement, Notice, Setup
from daq_service.measurement.pressure_time.shut import Shut, shut_by_pressure
from daq_service.measurement.pressure_time.window import FEWEST_STEADY, Window, refined, shortest_line_s, usable

# Parts of the integral:
NOTICEABLE = 2e-4
UNSETTLED = 1e-3
DISAGREEMENT = 5e-3

PERIODS_WANTED = 6


@dataclass(frozen=True)
class Step:
    """Arrays are in the order of time. Without a diagram, nothing could be made of the movement."""

    movement: Movement
    notices: tuple[Notice, ...]
    shut: Shut  # at the movement's smaller flow
    window_s: tuple[float, float]  # of the frames that were read
    time_s: Floats = field(default_factory=lambda: np.empty(0))
    dp_pa: Floats = field(default_factory=lambda: np.empty(0))
    gate: Floats | None = None
    diagram: Diagram | None = None
    wanted_s: float = 0.0  # the time after the movement that its lines would like to have
    flow_left: float = 0.0  # the part that may still pass a gate which only the pressure shows to be shut
    drift_pa_s: float = 0.0  # what taking out a drift did to the integral
    disagreement_pa_s: float = 0.0  # between transducers of which none could be left out
    failure: Exception | None = None

    @property
    def area_pa_s(self) -> float:
        return self.diagram.area_pa_s if self.diagram else math.nan

    @property
    def rise_pa(self) -> float:
        return abs(self.area_pa_s) / self.diagram.duration_s if self.diagram else math.nan


def read_step(frames: Frames, movement: Movement, setup: Setup, cut_short: bool) -> Step:
    """Return the step in `frames`. `cut_short` says that they end sooner than was wanted."""
    movement = refined(movement, frames)
    window_s = float(frames.time_s.min(initial=movement.start_s)), float(frames.time_s.max(initial=movement.stop_s))
    window, notices = usable(frames, movement, setup)
    seen_shut = movement.is_shut(int(movement.closing))
    shut: Shut = "yes" if seen_shut else "no"
    if movement.unfinished or (seen_shut is None and _fatal(notices)):
        shut = "perhaps"
    bounds = _bounds(window, movement, notices) if window else None
    if window is None or bounds is None:
        bare = Step(movement, tuple(notices), "perhaps" if seen_shut is None else shut, window_s)
        return replace(bare, time_s=window.time_s.copy(), dp_pa=window.dp_pa, gate=window.gate) if window else bare

    diagram, disagreement_pa_s = _agreed_diagram(window, bounds, movement.closing, notices)
    drift_pa = diagram.drift_pa(only_significant=True)
    drift_pa_s = -float(diagram.weights_s @ drift_pa)
    if abs(drift_pa_s) > NOTICEABLE * abs(diagram.area_pa_s):
        notices.append(
            Notice("drift", f"a line drifts; taking that out moved the result by {drift_pa_s / diagram.area_pa_s:+.2%}")
        )
        diagram = draw(diagram.dp_pa - drift_pa + drift_pa[diagram.start], diagram.step_s, diagram.start, diagram.stop)
    else:
        drift_pa_s = 0.0

    # The next step of a cascade always cuts the line short. What that leaves unexplained is in the budget.
    midway = movement.closing and seen_shut is False
    wanted_s = _wanted_s(diagram, movement.closing, (cut_short or window.shortened) and not midway, notices)
    flow_left = 0.0
    if seen_shut is None:
        movement = _felt(movement, window.time_s, diagram)
        verdict, flow_left = shut_by_pressure(diagram, setup)
        shut = verdict if verdict != "no" else shut
    dp_pa = diagram.dp_pa if movement.closing else diagram.dp_pa[::-1]
    step = Step(movement, tuple(notices), shut, window_s, window.time_s.copy(), dp_pa, window.gate, diagram, wanted_s)
    return replace(step, flow_left=flow_left, drift_pa_s=drift_pa_s, disagreement_pa_s=disagreement_pa_s)


def failed_step(movement: Movement, window_s: tuple[float, float], error: Exception) -> Step:
    """Return a step that says that its evaluation broke down."""
    notice = Notice("evaluation_failed", f"a fault in this program; keep the record and report it: {error!r}", True)
    seen_shut = movement.is_shut(int(movement.closing))
    shut: Shut = "perhaps" if seen_shut is None else "yes" if seen_shut else "no"
    return Step(movement, (notice,), shut, window_s, failure=error)


def _fatal(notices: list[Notice]) -> bool:
    return any(notice.fatal for notice in notices)


def _bounds(window: Window, movement: Movement, notices: list[Notice]) -> tuple[int, int] | None:
    """Return the indices around the movement, if there is room for a line on both sides."""
    time_s, margin_s = window.time_s, 0.01 * movement.duration_s
    start, stop = np.searchsorted(time_s, (movement.start_s - margin_s, movement.stop_s + margin_s)) + np.array([-2, 2])
    lead_s, tail_s = movement.start_s - time_s[0], time_s[-1] - movement.stop_s
    line_s = shortest_line_s(movement.duration_s)
    if movement.unfinished:
        notices.append(Notice("truncated", "the record ends while the gate is still moving", fatal=True))
        return None
    if start < FEWEST_STEADY or lead_s < 0.4 * line_s:
        message = f"only {max(lead_s, 0):.1f} s of steady flow precede the movement; the running line needs more"
        notices.append(Notice("truncated", message, fatal=True))
    if len(time_s) - stop < FEWEST_STEADY or tail_s < 0.9 * line_s:
        message = f"only {max(tail_s, 0):.1f} s follow the movement; the static line needs {line_s:.1f} s or more"
        notices.append(Notice("truncated", message, fatal=True))
    return (int(start), int(stop)) if min(start, len(time_s) - stop) >= FEWEST_STEADY else None


def _agreed_diagram(
    window: Window, bounds: tuple[int, int], closing: bool, notices: list[Notice]
) -> tuple[Diagram, float]:
    """Return the diagram of the transducers that agree, and the disagreement that is left in it."""
    order = 1 if closing else -1
    count = len(window.time_s)
    step_s = order * float(window.time_s[-1] - window.time_s[0]) / (count - 1)
    start, stop = bounds if closing else (count - bounds[1], count - bounds[0])
    window = replace(window, plus=window.plus.copy(), minus=window.minus.copy())
    diagram, left_pa_s, named = draw(window.dp_pa[::order], step_s, start, stop), 0.0, len(notices)
    for group in (group for group in (window.plus, window.minus) if len(group) > 1):
        odd, half_range_pa_s = _odd_ones({name: row[::order] for name, row in group.items()}, diagram)
        if 2 * len(odd) < len(group):
            for name, share in odd.items():
                notices.append(
                    Notice("transducer_disagrees", f"{name} differs from the others by {share:+.1%}; left out")
                )
                del group[name]
        else:
            left_pa_s += half_range_pa_s
            message = f"{' and '.join(odd)} differ by {2 * half_range_pa_s / abs(diagram.area_pa_s):.1%}; check them"
            notices.append(Notice("transducer_disagrees", message))
    return draw(window.dp_pa[::order], step_s, start, stop) if len(notices) > named else diagram, left_pa_s


def _odd_ones(group: dict[str, Floats], diagram: Diagram) -> tuple[dict[str, float], float]:
    """Return by what part of the integral each disagreeing transducer is off, and half the range of them all."""
    areas = np.array([diagram.weights_s @ row for row in group.values()])
    off = areas - np.median(areas)
    # Each transducer may carry all the noise that averaging them took out.
    noise = len(group) * (
        diagram.static_noise + (diagram.running_noise - diagram.static_noise) * (1 - diagram.stopped) ** 2
    )
    chance = 4.5 * diagram.scatter_pa(diagram.weights_s * np.sqrt(noise), 1.0)
    size = abs(diagram.area_pa_s) or 1.0
    allowed = max(DISAGREEMENT * size, chance) * (0.6 if len(group) == 2 else 1)
    odd = {name: float(by / size) for name, by in zip(group, off, strict=True) if abs(by) > allowed}
    return odd, float(np.ptp(areas)) / 2


def _wanted_s(diagram: Diagram, closing: bool, cut_short: bool, notices: list[Notice]) -> float:
    line, noise = (diagram.static, diagram.static_noise) if closing else (diagram.running, diagram.running_noise)
    step_s, size = abs(diagram.step_s), abs(diagram.area_pa_s)
    unexplained_pa_s = diagram.unexplained_pa_s(line, noise)
    if cut_short and unexplained_pa_s > UNSETTLED * size:
        notices.append(Notice("truncated", "the record ends before the after-wave shows where the water rests", True))
    if unexplained_pa_s > NOTICEABLE * size:
        return 2 * len(line.weights) * step_s
    return max(PERIODS_WANTED * line.wave.period_s if line.wave else 0.0, 2.5 * line.delay * step_s)


def _felt(movement: Movement, time_s: Floats, diagram: Diagram) -> Movement:
    """Return the movement with the start that the pressure shows."""
    if not movement.closing:
        return movement
    start = max(0, diagram.start - round(diagram.running.delay / SETTLING_MARGIN))
    return replace(movement, start_s=min(movement.start_s, float(time_s[min(start + 2, len(time_s) - 1)])))
