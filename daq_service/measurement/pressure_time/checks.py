"""How far a result can be trusted: the method's limits, and what the record itself shows."""

from dataclasses import dataclass

import numpy as np

from daq_service.measurement.pressure_time.diagram import Diagram
from daq_service.measurement.pressure_time.setup import MOST_DAMPING, Notice, Setup
from daq_service.measurement.pressure_time.step import Step
from daq_service.measurement.uncertainty import Budget

SLOWEST_WATER_HAMMER_S = 30.0
FASTEST_WATER_M_S = 30.0
FEWEST_SAMPLES = 12
RECORD_TERMS = (
    "pressure noise",
    "running line",
    "static line",
    "half windows",
    "zero drift",
    "start point",
    "end point",
)


@dataclass(frozen=True)
class Check:
    name: str
    value: float
    limit: float
    unit: str
    passed: bool


def method_limits(setup: Setup, diagram: Diagram, discharge_m3_s: float) -> tuple[list[Check], list[Notice]]:
    """Hold a result against the limits of the method. None of them makes it invalid."""
    reach, limits = setup.reach, setup.limits
    loss = 100 * abs(diagram.loss_pa) * diagram.duration_s / abs(diagram.area_pa_s)
    speed_times_length = discharge_m3_s * reach.pipe_factor_1_m
    leakage = 100 * setup.leakage_m3_s / discharge_m3_s
    checks, notices = [], []
    for code, name, value, limit, unit, is_least in (
        ("short_reach", "length of the reach", reach.length_m, limits.length, "m", True),
        ("slow_flow", "length times velocity", speed_times_length, limits.length_times_velocity, "m^2/s", True),
        ("low_rate", "sample rate", 1 / abs(diagram.step_s), limits.rate, "Hz", True),
        ("large_leakage", "leakage over discharge", leakage, 100 * limits.leakage, "%", False),
        ("large_loss", "loss over mean pressure rise", loss, 100 * limits.loss, "%", False),
    ):
        if value is None:
            continue
        passed = value >= limit * (1 - 1e-6) if is_least else value <= limit
        checks.append(Check(name, value, limit, unit, bool(passed)))
        if not passed:
            side = "below" if is_least else "above"
            notices.append(Notice(code, f"the {name} is {value:.3g} {unit}, {side} the method's {limit:.3g} {unit}"))
    return checks, notices


def signs_of_trouble(setup: Setup, step: Step, diagram: Diagram, discharge_m3_s: float) -> list[Notice]:
    """Return what speaks against one step's result."""
    notices = []
    wave = diagram.static.wave
    if wave and wave.period_s > SLOWEST_WATER_HAMMER_S:
        message = f"the after-wave takes {wave.period_s:.0f} s; a surge shaft inside the reach would break the method"
        notices.append(Notice("slow_after_wave", message))
    peak_pa = np.abs(diagram.dp_pa[diagram.span] - diagram.running.pressure_pa).max()
    if abs(diagram.area_pa_s / diagram.step_s) < FEWEST_SAMPLES * peak_pa:
        message = f"under {FEWEST_SAMPLES} samples span the pressure rise; sample faster, or move the gate more slowly"
        notices.append(Notice("undersampled", message, fatal=True))
    if setup.damping_s > MOST_DAMPING * diagram.duration_s:
        message = f"a transmitter's damping of {setup.damping_s:.3g} s is slow for a {diagram.duration_s:.3g} s closure"
        notices.append(Notice("slow_transducer", message))
    if step.gate is not None and step.movement.closing and step.movement.openings:
        before = step.gate[: diagram.start]
        if np.isfinite(before).all() and np.ptp(_means(before, 8)) > 0.015 * abs(before.mean()):
            notices.append(Notice("unsteady_flow", "the gate did not stand still before the closure"))
    areas_m2 = [segment.area_m2 for segment in setup.reach.segments]
    if areas_m2 and discharge_m3_s / max(areas_m2) > FASTEST_WATER_M_S:
        message = f"the water would run at {discharge_m3_s / max(areas_m2):.3g} m/s; check the units and the geometry"
        notices.append(Notice("implausible", message, fatal=True))
    return notices


def _means(values: np.ndarray, parts: int) -> np.ndarray:
    return values[: len(values) // parts * parts].reshape(parts, -1).mean(axis=1)


def too_uncertain(budget: Budget) -> list[Notice]:
    """Return a notice if the uncertainty is beyond the method's usual 2 %, and a fatal one if it is far beyond."""
    part = budget.expanded / budget.value
    own_share = sum(line.share for line in budget.lines if line.source.startswith((*RECORD_TERMS, "transducer spread")))
    if part <= 0.02:
        return []
    message = f"the uncertainty is {part:.1%}, mostly from the {budget.lines[0].source}"
    return [Notice("uncertain", message, fatal=part > 0.10 or part * own_share**0.5 > 0.03)]
