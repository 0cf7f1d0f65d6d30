"""[dashboard]."""

from drivers import Settings


class Dashboard(Settings):
    port: int = 8080
