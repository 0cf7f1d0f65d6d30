"""Properties of fresh water between 0 and 40 degC."""

ATMOSPHERE_PA = 101_325.0


def density(temperature_c: float, pressure_pa: float = ATMOSPHERE_PA) -> float:
    """Return the density in kg/m^3 at an absolute pressure, after Tanaka et al. (2001)."""
    t = temperature_c
    at_atmosphere = 999.974950 * (1 - (t - 3.983035) ** 2 * (t + 301.797) / (522528.9 * (t + 69.34881)))
    compressibility = 50.74e-11 - 0.326e-11 * t + 0.00416e-11 * t**2
    return at_atmosphere * (1 + compressibility * (pressure_pa - ATMOSPHERE_PA))


def kinematic_viscosity(temperature_c: float) -> float:
    """Return the kinematic viscosity in m^2/s, from Vogel's equation; good to about 2 %."""
    dynamic_pa_s = 2.414e-5 * 10 ** (247.8 / (temperature_c + 133.15))
    return dynamic_pa_s / density(temperature_c)
