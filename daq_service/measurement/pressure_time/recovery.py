"""The recovery line and the discharge, solved together."""

from dataclasses import dataclass

import numpy as np

from daq_service.measurement.floats import Floats
from daq_service.measurement.pressure_time.reach import Reach

MOST_ITERATIONS = 60


@dataclass(frozen=True)
class Recovery:
    """A solved movement. Arrays cover the samples that were integrated."""

    discharge_m3_s: float  # on the running line
    flow_m3_s: Floats
    loss_pa: Floats  # the static line less the recovery line
    friction_pa: float  # the part of the running line's loss that is not velocity pressure
    friction_shape: Floats  # falls from 1 to 0 with the flow
    weights: Floats  # the change of discharge for a pascal more in each sample


def solve(
    reach: Reach, rise_pa: Floats, step_s: float | Floats, loss_pa: float, known_m3_s: float, fade_out: Floats
) -> Recovery | None:
    """Return the discharge from which the flow falls to `known_m3_s`, or None if the pressure shows no such fall.

    `rise_pa` counts from the static line, which lies `loss_pa` above the running line. `step_s` is the time for which
    each sample is integrated, and the flow must be the known one on average while `fade_out` falls from 1 to 0.

    The usual iteration, which redraws the recovery line from the last flow, diverges where friction outweighs inertia.
    This is Newton's method on the whole flow curve. It starts from the frictionless curve and limits its steps, which
    keeps it from the false root near zero flow.
    """
    edges = np.concatenate([[1.0], (fade_out[1:] + fade_out[:-1]) / 2, [0.0]])
    ends = -np.diff(edges)
    area = np.cumsum((rise_pa + loss_pa) * step_s)
    total = float(ends @ area)
    if not total > 0:
        return None
    left = np.clip(1 - area / total, -1, 1)
    guess = np.sum((rise_pa + loss_pa * left * np.abs(left)) * step_s * fade_out)
    change = float(max(guess, 0.2 * total)) / reach.inertia(known_m3_s)
    discharge, flow = known_m3_s + change, known_m3_s + change * left

    with np.errstate(all="ignore"):
        for _ in range(MOST_ITERATIONS):
            gain = step_s / reach.inertia(discharge)
            known_law, law = reach.friction_law(np.array([known_m3_s, discharge]))
            dynamic = reach.dynamic_coefficient
            friction_pa = loss_pa - dynamic * (discharge**2 - known_m3_s**2)
            shape = (reach.friction_law(flow) - known_law) / (law - known_law)
            loss = friction_pa * shape + dynamic * (flow**2 - known_m3_s**2)
            fall = (rise_pa + loss) * gain
            misfit = discharge - _integral(fall) - flow

            # Linearised with a square law: the loss answers to the flow, and its coefficient to the discharge.
            coefficient = friction_pa / (discharge**2 - known_m3_s**2)
            braking = 2 * (coefficient * np.abs(flow) + dynamic * flow) * gain
            memory = np.exp(-np.clip(_integral(braking), -300, 300))
            easing = 2 * discharge * (coefficient + dynamic) * shape * gain
            per_discharge = memory * (1 + _integral(easing / memory))
            mended = flow + misfit - memory * _integral(braking * misfit / memory)
            slope = float(ends @ per_discharge)
            step = (known_m3_s - float(ends @ mended)) / slope
            if not (slope > 0 and np.isfinite(step)):
                return None
            change = discharge - known_m3_s
            if max(abs(step), np.abs(misfit).max()) < 1e-9 * change:
                weights = np.cumsum((ends * memory)[::-1])[::-1] / memory * gain / slope
                return Recovery(discharge + step, flow, loss, friction_pa, shape, weights)
            step = min(max(step, -0.3 * change), change)
            discharge, flow = discharge + step, mended + step * per_discharge
    return None


def _integral(increments: Floats) -> Floats:
    """Return the running sum up to the middle of each sample."""
    return np.cumsum(increments) - increments / 2
