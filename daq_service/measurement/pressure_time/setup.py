"""What the method must be told about a rig, and the words in which it answers."""

from collections.abc import Callable
from dataclasses import dataclass

from daq_service.measurement.pressure_time.reach import Reach

MOST_DAMPING = 0.1  # a transmitter's time constant, as a part of the closing time


@dataclass(frozen=True)
class Stated:
    """The 95 % uncertainties that the engineer states. None leaves a default to be assumed."""

    pipe_factor: float | None = None  # relative, like the next three
    transducer: float | None = None
    density: float | None = None
    timing: float | None = None
    zero_drift: float | None = None  # Pa
    leakage: float | None = None  # m^3/s


@dataclass(frozen=True)
class Limits:
    """The method's limits, as recalled from IEC 60041, in SI units."""

    length: float = 10.0
    length_times_velocity: float = 50.0
    leakage: float = 0.05
    loss: float = 0.2
    rate: float = 50.0


@dataclass(frozen=True)
class Setup:
    """The differential pressure is the mean of the `plus` transducers less the mean of the `minus` ones."""

    reach: Reach
    plus: tuple[str, ...] = ("dp",)
    minus: tuple[str, ...] = ()
    differential: bool = True  # the transducers read about zero in still water
    has_gate: bool = False
    gate_stroke: float | None = None  # from shut to fully open, where the gate's unit tells
    leakage_m3_s: float = 0.0
    damping_s: float = 0.0
    settling_s: float | None = None
    step_wait_s: float = 180.0
    openings: bool = False
    assume_shut: bool = False
    stated: Stated = Stated()
    limits: Limits = Limits()
    transducer_error_pa: Callable[[float], float | None] = lambda rise_pa: None

    @property
    def names(self) -> tuple[str, ...]:
        return self.plus + self.minus


@dataclass(frozen=True)
class Notice:
    """A coded warning. A fatal one makes the result invalid."""

    code: str
    message: str
    fatal: bool = False


@dataclass(frozen=True)
class Movement:
    """One stroke of the gate, as a detector saw it: it began by `start_s` and went on until `stop_s` at least."""

    start_s: float
    stop_s: float
    closing: bool
    openings: tuple[float, float] | None = None  # before and after, as parts of the stroke; None if pressure told
    unfinished: bool = False
    stroke: float = 1.0  # in the gate's own unit

    @property
    def duration_s(self) -> float:
        return self.stop_s - self.start_s

    @property
    def minor(self) -> bool:
        """A governor's correction, or the last creep into the seat."""
        return self.openings is not None and abs(self.openings[1] - self.openings[0]) < 0.03

    def is_shut(self, end: int) -> bool | None:
        """Tell whether the gate was shut before (0) or after (1) the movement, if it was seen."""
        return None if self.openings is None else self.openings[end] <= min(0.05, 0.2 * self.openings[1 - end])
