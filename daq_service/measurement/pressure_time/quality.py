"""Faults that show in a pressure signal itself, for transducers whose limits nobody stated."""

import numpy as np
from numpy.typing import NDArray

from daq_service.measurement.floats import Floats

MOST_SPIKES = 8
FINEST_PA = 0.05  # smaller changes are the rounding of a computed record, not noise


def saturated(pressure_pa: Floats) -> NDArray[np.bool_]:
    """Return the samples that pile up at the signal's highest or lowest value, as they do against a limit."""
    at_limit = np.zeros(len(pressure_pa), dtype=bool)
    for extreme in (pressure_pa.max(), pressure_pa.min()):
        same = pressure_pa == extreme
        if np.count_nonzero(same) >= 4 and _piled_up(pressure_pa, same):
            at_limit |= same
    return at_limit


def _piled_up(pressure_pa: Floats, same: NDArray[np.bool_]) -> bool:
    others = pressure_pa[~same]
    arrivals = np.flatnonzero(same[1:] & ~same[:-1])
    at_an_end = (same[0] or same[-1]) and len(arrivals) < 3
    if same.all() or (at_an_end and not (_noisy(others[:300]) or _noisy(others[-300:]))):
        return False  # a computed record's steady flow
    # A coarse converter, or a transmitter that holds each reading, repeats the neighbouring values just as often.
    distance = np.abs(pressure_pa[~same] - pressure_pa[same][0])
    steps, counts = np.unique(distance, return_counts=True)
    if np.count_nonzero(same) <= 3 * counts[:3].max():
        return False
    # A level stretch that the signal creeps onto by the converter's last digit is no limit either.
    jumps = np.abs(pressure_pa[arrivals + 1] - pressure_pa[arrivals])
    return bool(jumps.max(initial=0.0) > max(2.5 * np.diff(steps, prepend=0.0).min(), FINEST_PA))


def _noisy(pressure_pa: Floats) -> bool:
    changes = np.diff(pressure_pa)
    sizes = np.abs(changes)
    # Noise keeps turning back, which the staircase of a computed water hammer does not.
    if len(changes) < 8 or np.mean(changes[1:] * changes[:-1] < 0) < 0.25:
        return False
    return bool(np.median(np.abs(np.diff(changes))) > max(3 * sizes[sizes > 0].min(), np.median(sizes), FINEST_PA))


def held(pressure_pa: Floats) -> NDArray[np.bool_]:
    """Return the samples in which a noisy signal stands still, as it does when a logger repeats its last reading."""
    still = np.zeros(len(pressure_pa), dtype=bool)
    starts = np.flatnonzero(np.diff(pressure_pa, prepend=np.nan) != 0)
    lengths, values = np.diff(starts, append=len(pressure_pa)), pressure_pa[starts]
    if lengths.max() < 8:
        return still
    for run in np.flatnonzero(lengths >= 8 * np.median(lengths)).tolist():
        sides = slice(max(run - 40, 0), run), slice(run + 1, run + 41)
        nearby = max(lengths[side].max(initial=1) for side in sides)
        if lengths[run] >= 6 * nearby and any(_noisy(values[side]) for side in sides):
            still[starts[run] + 1 : starts[run] + lengths[run]] = True
    return still


def without_spikes(pressure_pa: Floats) -> tuple[Floats, int]:
    """Return the signal with lone spikes of one or two samples bridged, and their number.

    Many narrow peaks are no spikes: an undamped after-wave looks like that in a short reach.
    """
    changes = np.abs(np.diff(pressure_pa))
    least = max(15 * float(np.median(changes)), 0.02 * float(np.ptp(pressure_pa)), FINEST_PA)
    jumps: NDArray[np.intp] = np.flatnonzero(changes[2:-4] > least) + 2
    spikes = []
    for width in (1, 2):
        around = pressure_pa[jumps[:, np.newaxis] + np.array([-2, -1, 0, width + 1, width + 2])]
        inside = pressure_pa[jumps[:, np.newaxis] + np.arange(1, width + 1)]
        height = np.abs(inside - around.mean(axis=1, keepdims=True)).min(axis=1)
        spikes += [
            (first, first + width + 1) for first in jumps[height > np.maximum(least, 5 * np.ptp(around, axis=1))]
        ]
    if not spikes or len(spikes) > MOST_SPIKES:
        return pressure_pa, 0
    pressure_pa = pressure_pa.copy()
    for before, after in spikes:
        pressure_pa[before : after + 1] = np.linspace(pressure_pa[before], pressure_pa[after], after - before + 1)
    return pressure_pa, len(spikes)
