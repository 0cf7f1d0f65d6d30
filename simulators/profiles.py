"""What a level acoustic path sees of a turbulent velocity profile: a power law from each wall."""

import math

import numpy as np

from simulators.signals import Floats

_N = 9  # velocity rises as the distance from the wall to the power 1/N


def circular_path_per_m2(diameter_m: float, elevation_m: float) -> float:
    """Return the path's velocity over the discharge."""
    offset = 2 * elevation_m / diameter_m - 1
    along = (np.arange(2000) + 0.5) / 2000 * math.sqrt(1 - offset**2)
    chord_mean = np.mean((1 - np.hypot(offset, along)) ** (1 / _N))
    section_mean = 2 * _N**2 / ((_N + 1) * (2 * _N + 1))
    return float(chord_mean) / section_mean / (math.pi / 4 * diameter_m**2)


def rectangular_path_per_m2(width_m: float, height_m: float, elevation_m: float) -> float:
    """Return the path's velocity over the discharge."""
    from_wall = 1 - abs(2 * elevation_m / height_m - 1)
    return from_wall ** (1 / _N) * (_N + 1) / _N / (width_m * height_m)


def open_channel_path_m_s(
    discharge_m3_s: Floats, depth_m: Floats, width_m: float, side_slope: float, elevation_m: float
) -> Floats:
    """A path above the surface reads 0."""
    weighted_area_m2 = depth_m * _N * (width_m / (_N + 1) + 2 * side_slope * depth_m / (2 * _N + 1))
    return np.where(depth_m > elevation_m, discharge_m3_s / weighted_area_m2 * (elevation_m / depth_m) ** (1 / _N), 0)


def sound_speed_m_s(temperature_c: float) -> float:
    """Return the speed of sound in fresh water, interpolated between values of IAPWS-95."""
    return float(np.interp(temperature_c, (4, 10, 20, 30), (1421.64, 1447.27, 1482.35, 1509.15)))
