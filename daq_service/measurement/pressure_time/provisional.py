"""The running integral and the provisional discharge, at a cost that does not grow with the closure."""

import math
from dataclasses import dataclass

import numpy as np

from daq_service.measurement.floats import Floats
from daq_service.measurement.pressure_time.history import History
from daq_service.measurement.pressure_time.recovery import solve
from daq_service.measurement.pressure_time.setup import Setup

POINTS = 300
RUNNING_LINE_S = 10.0
USUAL_FRICTION_FACTOR = 0.015
AFTER_WAVE = 0.05  # of the discharge: how far the flow may still swing when the gate has just shut


@dataclass(frozen=True)
class Provisional:
    """The flow that the gate has stopped so far, and the trace that shows it."""

    integral_pa_s: float
    change_m3_s: float
    uncertainty_m3_s: float
    at_rest: bool  # the pressure shows that the flow has stopped falling
    time_s: Floats
    dp_pa: Floats
    stopped_m3_s: Floats


def provisional(history: History, setup: Setup, start_s: float, stop_s: float, now_s: float) -> Provisional | None:
    """Return what a movement from `start_s` to `stop_s` amounts to, with the static line still unknown."""
    all_s = history.time_s
    lead, start, stop, now = np.searchsorted(all_s, (start_s - RUNNING_LINE_S, start_s, stop_s, now_s)).clip(
        max=len(all_s) - 1
    )
    if start - lead < 2 or stop <= start:
        return None
    edges = np.unique(np.append(np.linspace(start, max(now, stop), POINTS).astype(int), stop))
    steps_s = np.diff(all_s[edges])
    dp_pa = np.diff(history.integral_pa_s[edges]) / steps_s
    running_pa = float(np.diff(history.integral_pa_s[[lead, start]])[0] / (all_s[start] - all_s[lead]))
    moving = int(np.searchsorted(edges, stop))
    duration_s = float(all_s[stop] - all_s[start])
    integral_pa_s = float((dp_pa[:moving] - running_pa) @ steps_s[:moving])

    inertia = setup.reach.inertia(setup.leakage_m3_s)
    loss_pa, doubt_pa = _guessed_loss(setup, running_pa, integral_pa_s / inertia, integral_pa_s / duration_s)
    rise_pa = dp_pa - running_pa - loss_pa
    recovery = solve(setup.reach, rise_pa[:moving], steps_s[:moving], loss_pa, 0.0, np.ones(moving))
    change_m3_s = recovery.discharge_m3_s if recovery else 0.0
    during = change_m3_s - recovery.flow_m3_s if recovery else np.zeros(moving)
    stopped = np.concatenate([during, change_m3_s + np.cumsum(rise_pa[moving:] * steps_s[moving:]) / inertia])
    swing_m3_s = max(AFTER_WAVE * change_m3_s, float(np.ptp(stopped[moving - 1 :])))
    uncertainty_m3_s = math.hypot(swing_m3_s, doubt_pa * duration_s / inertia)
    lately = all_s[edges[1:]] > all_s[edges[-1]] - min(0.4, 0.2 * duration_s)
    at_rest = bool(rise_pa[lately].mean() < 0.1 * integral_pa_s / duration_s < np.max(rise_pa[:moving]) / 3)
    return Provisional(integral_pa_s, change_m3_s, uncertainty_m3_s, at_rest, all_s[edges[1:]], dp_pa, stopped)


def _guessed_loss(setup: Setup, running_pa: float, discharge_m3_s: float, rise_pa: float) -> tuple[float, float]:
    """Return how far above the running line the static line will lie, and the doubt in that."""
    if setup.differential and -0.1 * rise_pa < -running_pa < 2 * rise_pa:
        return -running_pa, 0.1 * abs(running_pa) + 0.02 * rise_pa
    reach = setup.reach
    if not reach.segments:
        return 0.3 * rise_pa, 0.7 * rise_pa
    resistance = sum(s.length_m / (s.diameter_m * s.area_m2**2) for s in reach.segments)
    friction_pa = min(USUAL_FRICTION_FACTOR * resistance * reach.density_kg_m3 / 2 * discharge_m3_s**2, rise_pa / 2)
    return friction_pa + reach.dynamic_coefficient * discharge_m3_s**2, friction_pa
