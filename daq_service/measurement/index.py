"""An index of discharge, Q = k dp^n, calibrated by absolute measurements."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from daq_service.measurement.floats import Floats
from daq_service.measurement.uncertainty import Inputs, Uncertain, value_of

_FEWEST_RUNS_FOR_EXPONENT = 4
_LEAST_FLOW_RATIO_FOR_EXPONENT = 1.3
_LEAST_SCATTER = 1e-4  # keeps one lucky run from taking all the weight


@dataclass(frozen=True)
class IndexRun:
    dp_pa: float  # positive
    discharge_m3_s: float
    scatter: float  # relative standard uncertainty of what this run does not share with the others


@dataclass(frozen=True)
class IndexLaw:
    """The law is held about its centre, where the errors of level and of exponent are independent."""

    centre_pa: float
    centre_m3_s: float
    exponent: float
    exponent_fitted: bool
    level_standard: float  # relative
    exponent_standard: float
    degrees_of_freedom: float
    _level_parts: Floats  # how each run moves the level, and the exponent
    _exponent_parts: Floats

    @property
    def coefficient(self) -> float:
        return float(self.centre_m3_s / self.centre_pa**self.exponent)

    def influence(self, dp_pa: float) -> Floats:
        """Return the share of each run's relative error that passes into the discharge at a pressure."""
        return self._level_parts + self._exponent_parts * math.log(abs(dp_pa) / self.centre_pa or 1.0)

    def discharge(self, inputs: Inputs, dp_pa: Uncertain, zero_error_pa: Uncertain = 0.0) -> Uncertain:
        """Return the discharge, negative for a reversed pressure. The gauge's gain is calibrated away; its zero not."""
        ratio = (dp_pa + zero_error_pa) / (self.centre_pa + zero_error_pa)
        if not abs(value_of(ratio)) > 0:
            return value_of(ratio)
        sign = math.copysign(1.0, value_of(ratio))
        level = inputs.add(
            "index calibration", 1.0, standard=self.level_standard, type="A", degrees_of_freedom=self.degrees_of_freedom
        )
        exponent = inputs.add(
            "index exponent",
            self.exponent,
            standard=self.exponent_standard,
            type="A" if self.exponent_fitted else "B",
            distribution="normal" if self.exponent_fitted else "rectangular",
            degrees_of_freedom=self.degrees_of_freedom if self.exponent_fitted else math.inf,
            assumed=not self.exponent_fitted,
        )
        return sign * self.centre_m3_s * level * (sign * ratio) ** exponent


def calibrate_index(runs: Sequence[IndexRun], exponent: float | None, exponent_limit: float) -> IndexLaw:
    """Fit the law. Unless given, the exponent is fitted once the runs span enough flows, and is 0.5 until then.

    An exponent that was not fitted is taken to be right within `exponent_limit`.
    """
    x, y = np.log([[run.dp_pa, run.discharge_m3_s] for run in runs]).T
    weights = np.maximum([run.scatter for run in runs], _LEAST_SCATTER) ** -2.0
    centre_x, centre_y = np.average([x, y], axis=1, weights=weights)
    x, y = x - centre_x, y - centre_y
    wide = min(np.ptp(x), np.ptp(y)) >= math.log(_LEAST_FLOW_RATIO_FOR_EXPONENT)
    fitted = bool(exponent is None and len(runs) >= _FEWEST_RUNS_FOR_EXPONENT and wide)
    slope = float(weights @ (x * y) / (weights @ x**2)) if fitted else exponent or 0.5
    spare = len(runs) - 1 - fitted
    # Runs that scatter more than they claim widen the uncertainty; runs that happen to agree do not narrow it.
    excess = max(float(weights @ (y - slope * x) ** 2) / spare, 1.0) if spare else 1.0
    return IndexLaw(
        centre_pa=math.exp(centre_x),
        centre_m3_s=math.exp(centre_y),
        exponent=slope,
        exponent_fitted=fitted,
        level_standard=math.sqrt(excess / weights.sum()),
        exponent_standard=math.sqrt(excess / (weights @ x**2)) if fitted else exponent_limit / math.sqrt(3),
        # The stated uncertainties are knowledge too: they count as four degrees of freedom, so that two runs suffice.
        degrees_of_freedom=spare + 4,
        _level_parts=weights / weights.sum(),
        _exponent_parts=weights * x / (weights @ x**2) if fitted else 0 * x,
    )
