"""[mqtt]."""

from drivers import Settings


class Mqtt(Settings):
    url: str | None = None
