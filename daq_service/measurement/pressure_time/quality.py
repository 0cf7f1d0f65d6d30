"""Faults that show in a pressure signal itself, for transducers whose limits nobody stated."""

import numpy as np
from numpy.typing import NDArray

from daq_service.measurement.pressure_time.reach import Floats

MOST_SPIKES = 8


def saturated(pressure_pa: Floats) -> NDArray[np.bool_]:
    """Return the samples that pile up at the signal's highest or lowest value, as they do against a limit."""
    at_limit = np.zeros(len(pressure_pa), dtype=bool)
    for extreme in (pressure_pa.max(), pressure_pa.min()):
        same = pressure_pa == extreme
        if np.count_nonzero(same) >= 4 and _piled_up(pressure_pa, same):
            at_limit |= same
    return at_limit


def _piled_up(pressure_pa: Floats, same: NDArray[np.bool_]) -> bool:
    if same.all() or ((same[0] or same[-1]) and not _noisy(pressure_pa[~same])):
        return False  # a computed record's steady flow
    # A coarse converter, or a transmitter that holds each reading, repeats the neighbouring values just as often.
    distance = np.abs(pressure_pa[~same] - pressure_pa[same][0])
    steps, counts = np.unique(distance, return_counts=True)
    if np.count_nonzero(same) <= 3 * counts[:3].max():
        return False
    # A level stretch that the signal creeps onto by the converter's last digit is no limit either.
    edges = np.flatnonzero(np.diff(same))
    jumps = np.abs(pressure_pa[edges + 1] - pressure_pa[edges])
    return bool(jumps.max() > 2.5 * np.diff(steps, prepend=0.0).min())


def _noisy(pressure_pa: Floats) -> bool:
    changes = np.diff(pressure_pa)
    sizes = np.abs(changes)
    if len(changes) < 8 or not sizes.any():
        return False
    return bool(np.median(np.abs(np.diff(changes))) > max(3 * sizes[sizes > 0].min(), np.median(sizes)))


def held(pressure_pa: Floats) -> NDArray[np.bool_]:
    """Return the samples in which a noisy signal stands still, as it does when a logger repeats its last reading."""
    still = np.zeros(len(pressure_pa), dtype=bool)
    edges = np.flatnonzero(np.diff(pressure_pa, prepend=np.nan, append=np.nan) != 0)
    lengths = np.diff(edges)
    for run in np.flatnonzero(lengths >= max(8, 8 * np.median(lengths))) if lengths.max() >= 8 else ():
        sides = (
            pressure_pa[edges[max(run - 40, 0) : run]],
            pressure_pa[edges[run + 1 : run + 41].clip(max=len(still) - 1)],
        )
        nearby = np.delete(lengths[max(run - 40, 0) : run + 41], min(run, 40))
        if any(map(_noisy, sides)) and lengths[run] >= 6 * nearby.max():
            still[edges[run] + 1 : edges[run + 1]] = True
    return still


def without_spikes(pressure_pa: Floats) -> tuple[Floats, int]:
    """Return the signal with lone spikes of one or two samples bridged, and their number.

    Many narrow peaks are no spikes: an undamped after-wave looks like that in a short reach.
    """
    changes = np.abs(np.diff(pressure_pa))
    least = max(15 * float(np.median(changes)), 0.02 * float(np.ptp(pressure_pa)))
    jumps = np.flatnonzero(changes > least)
    spikes = []
    for first in jumps[(jumps >= 2) & (jumps < len(changes) - 4)] if len(jumps) <= 4 * MOST_SPIKES else ():
        for width in (1, 2):
            around = pressure_pa[[first - 2, first - 1, first, first + width + 1, first + width + 2]]
            height = np.abs(pressure_pa[first + 1 : first + width + 1] - around.mean()).min()
            if height > max(least, 5 * np.ptp(around)):
                spikes.append((first, first + width + 1))
                break
    if not spikes or len(spikes) > MOST_SPIKES:
        return pressure_pa, 0
    pressure_pa = pressure_pa.copy()
    for before, after in spikes:
        pressure_pa[before : after + 1] = np.linspace(pressure_pa[before], pressure_pa[after], after - before + 1)
    return pressure_pa, len(spikes)
