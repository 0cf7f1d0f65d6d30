"""The tables for efficiency, index and acoustic discharge."""

from drivers import Settings


class CampaignSections(Settings):
    @property
    def needs_water(self) -> bool:
        return False

    def campaign_channel_keys(self) -> dict[str, tuple[str, str | None]]:
        return {}
