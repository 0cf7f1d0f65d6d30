"""[file]."""

from drivers import Settings


class FileFormat(Settings):
    encoding: str | None = None
