"""The usable samples around a movement: cut at faults, mended where that is safe, and evenly spaced."""

import math
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from daq_service.measurement.floats import Floats
from daq_service.measurement.pressure_time import quality
from daq_service.measurement.pressure_time.after_wave import slow_noise
from daq_service.measurement.pressure_time.history import Frames, differential
from daq_service.measurement.pressure_time.setup import Movement, Notice, Setup

FEWEST_STEADY = 8  # samples on each side
MOST_SAMPLES = 60_000
VAPOUR_GAUGE_PA = -85_000.0


@dataclass(frozen=True)
class Window:
    time_s: Floats
    gate: Floats | None
    plus: dict[str, Floats]  # by transducer
    minus: dict[str, Floats]
    shortened: bool  # by a fault in the after-wave

    @property
    def dp_pa(self) -> Floats:
        return differential(np.array([*self.plus.values(), *self.minus.values()]), len(self.plus))


def shortest_line_s(duration_s: float) -> float:
    """Return the least steady time that makes a line beside a movement of this length."""
    return max(1.0, min(5.0, 4 * duration_s), duration_s / 2)


def refined(movement: Movement, frames: Frames) -> Movement:
    """Return the movement with the instants at which the gate left its level and reached the next."""
    known = np.isfinite(frames.gate)
    if movement.openings is None or np.count_nonzero(known) < 4:
        return movement
    time_s, gate = frames.time_s[known], frames.gate[known]
    reach_s = max(0.15 * movement.duration_s, 0.3, 3 * (time_s[-1] - time_s[0]) / len(time_s))
    middle_s = (movement.start_s + movement.stop_s) / 2
    left_s, before = _arrival(-time_s[::-1], gate[::-1], -middle_s, -movement.start_s, reach_s)
    stop_s, after = _arrival(time_s, gate, middle_s, movement.stop_s, reach_s)
    if movement.unfinished:
        stop_s, after = float(frames.time_s[-1]), None
    levels = zip((before, after), movement.openings, strict=True)
    first, last = (seen if level is None else level / movement.stroke for level, seen in levels)
    return replace(movement, start_s=-left_s, stop_s=stop_s, openings=(first, last)) if stop_s > -left_s else movement


def _arrival(time_s: Floats, gate: Floats, from_s: float, seen_s: float, reach_s: float) -> tuple[float, float | None]:
    """Return when the gate came to the level that it has a little after `seen_s`, and that level."""
    first, level_from, level_to = np.searchsorted(time_s, (from_s, seen_s + reach_s, seen_s + 2 * reach_s))
    if level_to - level_from < 2:
        return seen_s, None
    level = float(np.median(gate[level_from:level_to]))
    off = np.abs(gate[first:level_to] - level)
    return float(time_s[first + np.argmax(off <= 4 * np.median(off[level_from - first :]))]), level


def usable(frames: Frames, movement: Movement, setup: Setup) -> tuple[Window | None, list[Notice]]:
    """Return what can be evaluated of the frames around a movement, and what is wrong with them."""
    if len(frames.time_s) < 2 * FEWEST_STEADY:
        return None, [Notice("truncated", "too few samples surround the gate's movement", fatal=True)]
    line_s = shortest_line_s(movement.duration_s)
    needed = (frames.time_s >= movement.start_s - line_s) & (frames.time_s <= movement.stop_s + line_s)
    rows, missing, clipped, notices = _sound_transducers(frames, needed, setup)

    faults = np.flatnonzero((missing | clipped) & ~needed)
    early = faults[frames.time_s[faults] < movement.start_s]
    part = slice(early[-1] + 1 if len(early) else 0, faults[len(early)] if len(faults) > len(early) else None)
    if len(faults):
        notices.append(Notice("shortened", "a line was shortened to leave out lost or clipped samples"))
    time_s, known = frames.time_s[part], ~missing[part]
    if np.count_nonzero(known) < 2 * FEWEST_STEADY:
        return None, notices or [Notice("gap", "too few samples are left around the gate's movement", fatal=True)]

    pressures, spikes = {}, 0
    for row in rows:
        mended, count = quality.without_spikes(frames.pressures_pa[row, part][known])
        pressures[setup.names[row]] = _evened(time_s[known], mended)
        spikes += count
    if spikes:
        notices.append(Notice("spike", f"{spikes} lone spike(s) in the pressure were bridged"))
    if not setup.differential and min(pressure.min() for pressure in pressures.values()) < VAPOUR_GAUGE_PA:
        notices.append(
            Notice("cavitation", "the pressure fell to near vapour pressure; the column may have parted", True)
        )
    even_s = _evened(time_s[known], time_s[known])
    seen = np.isfinite(frames.gate)
    window = Window(
        time_s=even_s,
        gate=np.interp(even_s, frames.time_s[seen], frames.gate[seen], np.nan, np.nan) if seen.any() else None,
        plus={name: pressures[name] for name in setup.plus if name in pressures},
        minus={name: pressures[name] for name in setup.minus if name in pressures},
        shortened=part.stop is not None,
    )
    return _without_unrest(window, movement), notices


def _without_unrest(window: Window, movement: Movement) -> Window:
    """Return the window less the earlier half of its lead-in, if that is far less steady than the later one."""
    lead = int(np.searchsorted(window.time_s, movement.start_s))
    if lead < 8 * FEWEST_STEADY or movement.start_s - window.time_s[0] < 2 * shortest_line_s(movement.duration_s):
        return window
    dp_pa, step_s, cut = window.dp_pa[:lead], window.time_s[1] - window.time_s[0], lead // 2
    earlier, later = (slow_noise(half, step_s, math.inf)[0] for half in (dp_pa[:cut], dp_pa[cut:]))
    if earlier <= 8 * later + quality.FINEST_PA**2:
        return window
    plus, minus = ({name: row[cut:] for name, row in group.items()} for group in (window.plus, window.minus))
    gate = None if window.gate is None else window.gate[cut:]
    return _without_unrest(Window(window.time_s[cut:], gate, plus, minus, window.shortened), movement)


def _sound_transducers(
    frames: Frames, needed: NDArray[np.bool_], setup: Setup
) -> tuple[list[int], NDArray[np.bool_], NDArray[np.bool_], list[Notice]]:
    """Return the rows to use, the frames in which any of them is missing or clipped, and the faults found."""
    missing, clipped = ~np.isfinite(frames.pressures_pa), frames.clipped.copy()
    for row, pressure_pa in enumerate(frames.pressures_pa):
        known = np.flatnonzero(~missing[row])
        if len(known) > FEWEST_STEADY:
            clipped[row, known] |= quality.saturated(pressure_pa[known])
            missing[row, known] = quality.held(pressure_pa[known]) & ~clipped[row, known]
    rows: list[int] = []
    notices = []
    for group in (range(len(setup.plus)), range(len(setup.plus), len(setup.names))):
        sound = [row for row in group if not (missing[row] | clipped[row])[needed].any()]
        whole = [row for row in group if not missing[row][needed].any()]
        rows += sound or whole or group
        for row in group:
            notices += _faults(
                setup.names[row], frames.time_s, missing[row] & needed, clipped[row] & needed, bool(whole)
            )
    return rows, missing[rows].max(axis=0), clipped[rows].max(axis=0), notices


def _faults(
    name: str, time_s: Floats, missing: NDArray[np.bool_], clipped: NDArray[np.bool_], spare: bool
) -> list[Notice]:
    notices = []
    if clipped.any():
        message = f"{name} was at its limit from {time_s[clipped][0]:.2f} s; use a wider range, or evaluate without it"
        notices.append(Notice("clipped", message, fatal=True))
    if missing.any() and spare:
        notices.append(Notice("transducer_left_out", f"{name} had no reading at {time_s[missing][0]:.2f} s; left out"))
    elif missing.any():
        notices.append(Notice("gap", f"samples of {name} are lost or frozen at {time_s[missing][0]:.2f} s", fatal=True))
    return notices


def _evened(time_s: Floats, values: Floats) -> Floats:
    """Return means over equal steps of time, at most MOST_SAMPLES of them, with the integral kept."""
    steps_s = np.diff(time_s)
    mean_s = float(steps_s.mean())
    if len(time_s) <= MOST_SAMPLES and np.ptp(steps_s) < 1e-3 * mean_s:
        return values
    edges_s = np.concatenate([[time_s[0] - mean_s / 2], time_s[:-1] + steps_s / 2, [time_s[-1] + mean_s / 2]])
    even_s = np.linspace(edges_s[0], edges_s[-1], len(time_s) // math.ceil(len(time_s) / MOST_SAMPLES) + 1)
    if values is time_s:
        return (even_s[1:] + even_s[:-1]) / 2
    integral = np.concatenate([[0.0], np.cumsum((values - values[0]) * np.diff(edges_s))])
    return values[0] + np.diff(np.interp(even_s, edges_s, integral)) / (even_s[1] - even_s[0])
