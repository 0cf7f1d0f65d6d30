"""Whether an operating point holds still."""

import numpy as np
from numpy.typing import ArrayLike

_DRIFT_SHARE = 0.1  # of the limit: what is left of a transient may be this large


def variation(readings: ArrayLike) -> float:
    """Return the readings' largest distance from their mean, as a share of it; infinite if the mean is zero."""
    values = np.asarray(readings, dtype=float)
    mean = abs(values.mean())
    return float(np.abs(values - values.mean()).max() / mean) if mean else np.inf


def has_settled(readings: ArrayLike, limit: float) -> bool:
    """Tell whether readings are within `limit`, and are neither the tail of a load change nor the start of one.

    A drift counts if it is above a tenth of the limit and stands out from the readings' own noise.
    """
    values = np.asarray(readings, dtype=float)
    if not variation(values) <= limit:
        return False
    half = len(values) // 2
    noise = np.median(np.abs(np.diff(values)))  # about one standard deviation; a step or a bend does not raise it
    slight = _DRIFT_SHARE * limit * abs(values.mean())
    drift = abs(values[:half].mean() - values[-half:].mean())
    ends = np.abs(values[[0, -1]] - np.median(values)).max()
    return bool(drift <= max(slight, 2 * noise) and ends <= max(slight, 4 * noise))
