"""Simulated time, and signals as functions of it."""

import time
from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.floating]
Signal = Callable[[Floats], Floats]  # rising times in seconds to one value each
Source = Signal | float


class Forgotten(LookupError):
    """A signal was asked for a time so long ago that it is no longer kept."""


class Clock:
    """Seconds since it was made, passing `speed` times as fast as the wall clock's."""

    def __init__(self, speed: float = 1.0) -> None:
        self.speed = speed
        self._zero_s = time.monotonic()

    def now_s(self) -> float:
        return (time.monotonic() - self._zero_s) * self.speed


def sample(source: Source, time_s: Floats) -> Floats:
    """Return a signal, or a constant, at each of the times."""
    return np.broadcast_to(np.asarray(source(time_s) if callable(source) else source, dtype=float), time_s.shape)


def value_at(source: Source, time_s: float) -> float:
    return float(sample(source, np.array([time_s]))[0])


def grid(start_s: float, end_s: float, step_s: float) -> Floats:
    """Return the multiples of `step_s` that enclose a stretch, so that neighbouring stretches share their points."""
    return np.arange(np.floor(start_s / step_s), np.ceil(end_s / step_s) + 1) * step_s


def band_limited(signal: Signal, rate_hz: float) -> Signal:
    """Return a signal that is computed at most `rate_hz` times a second, and interpolated for a faster sampler."""

    def interpolated(time_s: Floats) -> Floats:
        coarse_s = grid(time_s[0], time_s[-1], 1 / rate_hz)
        return np.interp(time_s, coarse_s, signal(coarse_s)) if len(coarse_s) < len(time_s) else signal(time_s)

    return interpolated


def gate_law(*corners: tuple[float, float], smooth: bool = False) -> Signal:
    """Return the opening that passes through each (time in s, opening), straight or along half cosines."""
    times_s, openings = np.array(corners, dtype=float).T
    numbers = np.arange(len(corners), dtype=float)

    def opening(time_s: Floats) -> Floats:
        part, whole = np.modf(np.interp(time_s, times_s, numbers))
        return np.interp(whole + ((1 - np.cos(np.pi * part)) / 2 if smooth else part), numbers, openings)

    return opening
