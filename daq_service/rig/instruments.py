"""[instruments.NAME] and [channels.NAME]."""

from typing import Any

from drivers import Settings


class InstrumentSections(Settings):
    instruments: dict[str, Any] = {}
    channels: dict[str, Any] = {}

    def check_channel_keys(self, used: dict[str, tuple[str, str | None]]) -> None:
        """Raise Mistake for a channel that the analysis uses and that cannot exist, or has the wrong kind of unit."""
