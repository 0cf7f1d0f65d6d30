"""The efficiency curve through a campaign's points, after Ramdal et al. (2010)."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from daq_service.measurement.floats import Floats
from daq_service.measurement.regression import Regression, highest_degree, regress

_SAME_LOAD = 0.01  # points this close, as a share of the largest x, are repeats and cannot carry a higher degree
_LINE_POINTS = 101


@dataclass(frozen=True)
class Spot:
    """A place on the curve. Its uncertainty is the nearby points' own with the regression's added."""

    x: float
    efficiency: float
    regression_uncertainty: float
    uncertainty: float


@dataclass(frozen=True)
class Curve:
    """Per point, in the order given; NaN where a point's piece has too few points for a polynomial."""

    residuals: Floats
    total_uncertainties: Floats
    outliers: list[bool]
    pieces: list[Regression]
    line: list[Spot]
    best: Spot | None


def fit_curve(x: Floats, efficiency: Floats, uncertainty: Floats, degree: int, breaks: Sequence[float] = ()) -> Curve:
    """Fit a polynomial between each two breaks, of a lower degree where the points are too few for `degree`."""
    residuals, regression = np.full(len(x), math.nan), np.zeros(len(x))
    outliers = np.zeros(len(x), dtype=bool)
    pieces: list[Regression] = []
    line: list[Spot] = []
    peaks: list[Spot] = []
    for low, high in pairwise([-math.inf, *sorted(breaks), math.inf]):
        own = (low <= x) & (x < high)
        possible = min(degree, highest_degree(x[own], _SAME_LOAD * np.abs(x).max(initial=0)))
        if possible < 1:
            continue
        piece = regress(x[own], efficiency[own], possible)
        residuals[own], regression[own], outliers[own] = piece.residuals, piece.expanded_at(x[own]), piece.outliers()
        pieces.append(piece)
        ends = piece.x.min(), piece.x.max()
        line += _spots(piece, uncertainty[own], np.linspace(*ends, _LINE_POINTS))
        level = np.clip(piece.polynomial.deriv().roots().real, *ends)
        peaks += _spots(piece, uncertainty[own], np.concatenate([ends, level]))
    best = max(peaks, key=lambda spot: spot.efficiency, default=None)
    return Curve(residuals, np.hypot(uncertainty, regression), outliers.tolist(), pieces, line, best)


def _spots(piece: Regression, uncertainty: Floats, x: Floats) -> list[Spot]:
    order = np.argsort(piece.x)
    regression = piece.expanded_at(x)
    total = np.hypot(np.interp(x, piece.x[order], uncertainty[order]), regression)
    return [Spot(*row) for row in np.column_stack([x, piece.polynomial(x), regression, total]).tolist()]


def fit_uncertainty(x: Floats, relative_uncertainty: Floats) -> Regression | None:
    """Fit ln(uncertainty) with a cubic in ln(x), the form of Abbas and Kumar (2019); a lower degree if need be."""
    usable = (x > 0) & (relative_uncertainty > 0)
    log_x = np.log(x[usable])
    degree = min(3, highest_degree(log_x, _SAME_LOAD))
    return regress(log_x, np.log(relative_uncertainty[usable]), degree) if degree >= 1 else None
