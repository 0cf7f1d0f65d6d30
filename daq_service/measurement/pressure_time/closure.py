"""From steps to discharges. A cascade is solved from the shut gate outwards; a plain closure is its one-step case."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from daq_service.measurement.floats import Floats
from daq_service.measurement.pressure_time.budget import ClosureInputs, half_windows
from daq_service.measurement.pressure_time.checks import Check, method_limits, signs_of_trouble, too_uncertain
from daq_service.measurement.pressure_time.diagram import Diagram
from daq_service.measurement.pressure_time.end_points import EndPoints, study
from daq_service.measurement.pressure_time.reach import Reach
from daq_service.measurement.pressure_time.recovery import Recovery, solve
from daq_service.measurement.pressure_time.setup import Notice, Setup
from daq_service.measurement.pressure_time.step import Step, failed_step
from daq_service.measurement.uncertainty import Budget, budget


@dataclass(frozen=True)
class Solution:
    """What one step gives. Arrays match the step's `time_s`."""

    discharge: Budget
    mass_flow_kg_s: float
    loss_coefficient: float | None  # referred to the downstream section
    reynolds: float | None  # there, at the step's mean flow
    flow_m3_s: Floats
    recovery_pa: Floats
    half_windows: dict[str, float]
    end_points: EndPoints
    valid: bool


@dataclass(frozen=True)
class Closure:
    """Steps and their solutions, earliest first. The first step has the discharge before the closure."""

    steps: tuple[Step, ...]
    solutions: tuple[Solution | None, ...]
    notices: tuple[Notice, ...]
    checks: list[Check] = field(default_factory=list)

    @property
    def valid(self) -> bool:
        return not any(notice.fatal for notice in self.notices)


def evaluate(from_shut: Sequence[Step], setup: Setup) -> Closure:
    """Return the discharges of steps that are listed from the shut gate outwards.

    Of an opening in several steps, only the last is returned, since the others were when they happened.
    """
    rises_pa = [step.rise_pa for step in from_shut if step.rise_pa > 0]
    inputs = ClosureInputs(setup, float(np.mean(rises_pa)) if rises_pa else 1.0)
    notices = _doubts_about_gate(from_shut[0], setup)
    solutions: list[Solution | None] = []
    limits: list[Check] = []
    known, known_m3_s = inputs.leakage, setup.leakage_m3_s
    for index, step in enumerate(from_shut):
        notices += step.notices
        diagram = step.diagram if None not in solutions else None
        recovery = _recover(diagram, setup.reach, known_m3_s) if diagram else None
        if diagram is None or recovery is None:
            solutions.append(None)
            if not any(notice.fatal for notice in notices):
                message = "the pressure does not follow the gate; dp must be the downstream less the upstream pressure"
                notices.append(Notice("no_solution", message, fatal=True))
            continue
        if index == 0:
            unaccounted_m3_s, doubts = _flow_through_gate(step, recovery.discharge_m3_s, setup)
            known, notices = known + inputs.open_gate(unaccounted_m3_s), notices + doubts
        number = len(from_shut) - index if step.movement.closing else index + 1
        known += inputs.change(step, diagram, recovery, known_m3_s, f" (step {number})" if len(from_shut) > 1 else "")
        discharge = budget(known)
        notices += signs_of_trouble(setup, step, diagram, discharge.value)
        doubt = too_uncertain(discharge)
        valid = not any(notice.fatal for notice in notices + doubt)
        solutions.append(_solution(step, diagram, recovery, known_m3_s, setup.reach, discharge, valid))
        known_m3_s = recovery.discharge_m3_s
        if index == len(from_shut) - 1:
            limits, beyond = method_limits(setup, diagram, discharge.value)
            notices += doubt + beyond

    shown = slice(None, None, -1) if from_shut[0].movement.closing else slice(-1, None)
    if len(from_shut[shown]) > 1:
        notices.append(Notice("cascade", f"the gate shut in {len(from_shut)} steps; this is the flow before the first"))
    ordered = sorted(dict.fromkeys(notices), key=lambda notice: not notice.fatal)
    return Closure(tuple(from_shut[shown]), tuple(solutions[shown]), tuple(ordered), limits)


def unsolved(steps: Sequence[Step], error: Exception) -> Closure:
    """Return the invalid closure that stands for steps, earliest first, whose evaluation broke down."""
    failed = tuple(failed_step(step.movement, step.window_s, error) for step in steps)
    return Closure(failed, (None,) * len(failed), failed[0].notices)


def _doubts_about_gate(step: Step, setup: Setup) -> list[Notice]:
    notices = []
    if setup.reach.from_reservoir:
        notices.append(Notice("one_tap", "with one tap, any change of the reservoir's level counts as flow"))
    if step.shut == "perhaps" and not step.movement.unfinished:
        message = "the pressure alone does not prove that the gate shut; add a gate signal, or set assume_shut"
        notices.append(Notice("shut_unconfirmed", message, fatal=True))
    elif step.movement.openings is None and setup.assume_shut:
        notices.append(
            Notice("shut_assumed", "the rig file says that the gate shuts fully; nothing measured proves it")
        )
    elif step.movement.openings is None and setup.has_gate:
        notices.append(Notice("gate_missing", "the gate signal was missing, so the closure was judged by the pressure"))
    return notices


def _flow_through_gate(step: Step, discharge_m3_s: float, setup: Setup) -> tuple[float, list[Notice]]:
    """Return the flow beyond the leakage that may still pass the gate."""
    if step.movement.openings is None:
        return step.flow_left * discharge_m3_s, []
    least, most = sorted(step.movement.openings)
    part = least / most - setup.leakage_m3_s / discharge_m3_s
    if part < 0.0025:
        return 0.0, []
    message = f"the gate reads {least:.1%} open when at rest; state the leakage, or set gate_shut to its shut reading"
    return part * discharge_m3_s, [Notice("gate_not_shut", message, fatal=part > 0.025)]


def _recover(diagram: Diagram, reach: Reach, known_m3_s: float) -> Recovery | None:
    static_pa = diagram.static.pressure_pa
    if reach.dynamic_coefficient:
        # Velocity pressure does not change sign with a swinging flow, so it lowers the after-wave's mean.
        swing = np.cumsum(diagram.dp_pa[diagram.stop :] - static_pa) * diagram.step_s / reach.inertia(known_m3_s)
        swing -= diagram.static.weights @ swing
        static_pa += reach.dynamic_coefficient * float(diagram.static.weights @ swing**2)
    rise_pa, loss_pa = diagram.dp_pa[diagram.span] - static_pa, static_pa - diagram.running.pressure_pa
    return solve(reach, rise_pa, diagram.fade_in * diagram.step_s, loss_pa, known_m3_s, diagram.fade_out)


def _solution(
    step: Step, diagram: Diagram, recovery: Recovery, known_m3_s: float, reach: Reach, discharge: Budget, valid: bool
) -> Solution:
    span, order = diagram.span, 1 if diagram.step_s > 0 else -1
    after = len(diagram.dp_pa) - span.stop
    recovery_pa = diagram.static.pressure_pa - np.concatenate(
        [np.full(span.start, diagram.loss_pa), recovery.loss_pa, np.zeros(after)]
    )
    fall = (diagram.dp_pa - recovery_pa)[span.stop :] * diagram.step_s / reach.inertia(discharge.value)
    flow = np.concatenate(
        [np.full(span.start, discharge.value), recovery.flow_m3_s, recovery.flow_m3_s[-1] - np.cumsum(fall)]
    )
    loss_coefficient = reynolds = None
    if reach.segments:
        outlet = reach.segments[-1]
        velocity_pa = reach.density_kg_m3 / 2 * (discharge.value**2 - known_m3_s**2) / outlet.end_area_m2**2
        loss_coefficient = recovery.friction_pa / velocity_pa
        reynolds = reach.reynolds(float(flow[diagram.start : diagram.stop].mean()), outlet)
    return Solution(
        discharge=discharge,
        mass_flow_kg_s=discharge.value * reach.density_kg_m3,
        loss_coefficient=loss_coefficient,
        reynolds=reynolds,
        flow_m3_s=flow[::order],
        recovery_pa=recovery_pa[::order],
        half_windows=half_windows(diagram, recovery),
        end_points=study(diagram, step.time_s[::order], discharge.value + known_m3_s - flow, discharge.value),
        valid=valid,
    )
