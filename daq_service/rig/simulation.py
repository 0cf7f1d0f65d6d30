"""[simulation]."""

from drivers import Settings


class Simulation(Settings):
    speed: float = 1.0
