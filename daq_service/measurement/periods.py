"""The periods of a plant's slow oscillations, estimated from its geometry (Staubli and Voser 1998, section 2)."""

import math

from daq_service.measurement.efficiency import STANDARD_GRAVITY_M_S2


def surge_period_s(tunnel_length_m: float, tunnel_area_m2: float, tank_area_m2: float) -> float:
    return math.tau * math.sqrt(tunnel_length_m * tank_area_m2 / (STANDARD_GRAVITY_M_S2 * tunnel_area_m2))


def water_hammer_period_s(penstock_length_m: float, wave_speed_m_s: float) -> float:
    return 4 * penstock_length_m / wave_speed_m_s


def tailwater_period_s(channel_length_m: float, depth_m: float) -> float:
    return 4 * channel_length_m / math.sqrt(STANDARD_GRAVITY_M_S2 * depth_m)
