"""[dashboard]."""

from pydantic import Field

from drivers import Settings


class DashboardSettings(Settings):
    enabled: bool = True
    host: str = Field("127.0.0.1", min_length=1)  # the address to listen on; beyond loopback a token is needed
    port: int = Field(8080, ge=0, le=65535)
    host_names: tuple[str, ...] = ()  # further names under which browsers may ask for the page
