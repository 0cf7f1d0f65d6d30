"""Whether the gate shut, judged from the pressure alone."""

import math
from typing import Literal

import numpy as np

from daq_service.measurement.pressure_time.after_wave import decay_per_period, strongest_wave
from daq_service.measurement.pressure_time.diagram import Diagram
from daq_service.measurement.pressure_time.setup import Setup

MOST_LEFT = 0.02  # of the flow

# Parts of the pressure's peak:
ZERO_OFFSET = 0.1  # what a transducer that was not zeroed may read in still water
ABRUPT = 0.08

Shut = Literal["yes", "perhaps", "no"]


def shut_by_pressure(diagram: Diagram, setup: Setup) -> tuple[Shut, float]:
    """Return the verdict, and the part of the flow that may be left if the gate did shut.

    A shut gate ends the pressure rise abruptly and reflects the whole wave, so the pipe rings on, while flow through
    the gate damps it. A differential transducer must also have come back to about zero.
    """
    rise_pa = diagram.dp_pa[diagram.start - diagram.running.delay : diagram.stop] - diagram.running.pressure_pa
    peak_pa = float(np.percentile(rise_pa, 95))
    loss_left_pa = -diagram.static.pressure_pa if setup.differential else 0.0
    near_zero = loss_left_pa < max(0.05 * diagram.loss_pa, 0.02 * peak_pa)
    if setup.assume_shut and near_zero:
        return "yes", 0.0
    period_s, ratio = _ringing(diagram) or (0.0, 0.0)
    rise_time_s = max(int(np.argmax(rise_pa > 0.63 * peak_pa)) * abs(diagram.step_s), period_s / 16)
    # A wide open gate reflects well too, but there the pressure creeps back to its line.
    abrupt = _last_rise_pa(diagram, max(2 * period_s, rise_time_s / 4)) > ABRUPT * peak_pa
    at_zero = loss_left_pa < 0.02 * diagram.loss_pa or (near_zero and abrupt)
    unproven: Shut = "perhaps" if setup.differential and at_zero else "no"
    if not (ratio and abrupt):
        return unproven, 0.0
    # The pressure's rise time at full flow and the damping now both measure the gate's conductance, which goes with
    # the flow. Were all the damping due to the gate, their ratio would be the part of the flow that is left.
    left = max(0.0, -math.log(ratio)) * period_s / (16 * rise_time_s)
    # In a long pipe the rise time tells more of the gate's law than of its conductance, so it proves less.
    most_left = MOST_LEFT / max(1.0, period_s)
    rings_on = (ratio > 0.8 and left < most_left) or (ratio > 0.6 and left < most_left / 5)
    if rings_on and (near_zero or loss_left_pa < ZERO_OFFSET * peak_pa):
        return "yes", 2 * left  # a gate that starts gently lengthens the rise time up to about twofold
    return "perhaps" if ratio > 0.8 else unproven, 0.0


def _ringing(diagram: Diagram) -> tuple[float, float] | None:
    """Return the after-wave's period and the ratio of successive peaks.

    A gate that eases into its seat leaves a wave that is too small to matter to the static line, and soon over.
    """
    step_s, floor = abs(diagram.step_s), diagram.static.floor
    after_pa, before_pa = diagram.dp_pa[diagram.stop :], diagram.dp_pa[: diagram.start]
    for stretch in (after_pa, after_pa[: max(8, len(after_pa) // 4)]):
        wave = strongest_wave(stretch, step_s, floor)
        if wave and (ratio := decay_per_period(after_pa, before_pa, step_s, wave.period_s, floor)):
            return wave.period_s, ratio
    return None


def _last_rise_pa(diagram: Diagram, length_s: float) -> float:
    """Return the mean pressure above the static line, just before it comes down to that line."""
    above_pa = diagram.dp_pa - diagram.static.pressure_pa
    late = int(np.argmax(diagram.stopped >= 0.8))
    down = late + int(np.argmax(above_pa[late:] <= 0))
    return float(above_pa[max(diagram.start, down - round(length_s / abs(diagram.step_s))) : down + 1].mean())
