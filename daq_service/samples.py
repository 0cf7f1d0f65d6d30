"""Samples on the rig's time line, before and after scaling."""

from dataclasses import dataclass
from enum import IntFlag

import numpy as np
from numpy.typing import NDArray

from daq_service.measurement.floats import Floats


class Flag(IntFlag):
    """Why a sample cannot be taken at face value. A missing, faulty or frozen sample's value is NaN."""

    MISSING = 1
    CLIPPED = 2
    FAULT = 4
    FROZEN = 8
    UNCALIBRATED = 16  # outside the calibrated range; the value stands


@dataclass(frozen=True)
class RawBlock:
    """Samples as an instrument or a file gave them. This is what gets recorded.

    A stream is a set of channels that are sampled together. Within a stream `time_s` rises strictly, also from one
    block to the next; lost samples show as a jump in time, or as NaN.
    """

    stream: str
    names: tuple[str, ...]
    units: tuple[str, ...]  # of the raw values; "" where the source states none
    time_s: Floats  # (n,)
    values: Floats  # (len(names), n)


@dataclass(frozen=True)
class Channel:
    """A scaled signal. What it shows at time t happened at t - delay_s."""

    name: str
    unit: str
    delay_s: float = 0.0
    damping_s: float = 0.0  # first-order time constant


@dataclass(frozen=True)
class Samples:
    """A block of one stream, scaled to each channel's own unit and flagged."""

    stream: str
    channels: tuple[Channel, ...]
    time_s: Floats  # (n,)
    values: Floats  # (len(channels), n)
    flags: NDArray[np.uint8]  # Flag bits, shaped like values


@dataclass(frozen=True)
class Gap:
    """A stretch of a stream that is known to be lost, and why."""

    stream: str
    start_s: float
    end_s: float
    lost_samples: int
    cause: str
