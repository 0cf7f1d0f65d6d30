"""The rig-file keys that say where an instrument is plugged in."""

import re
from pathlib import Path
from typing import ClassVar, Literal
from urllib.parse import urlsplit

from pydantic import Field, ValidationInfo, field_validator

from drivers.base import Settings

_WINDOWS_PORT = re.compile(r"(\\\\\.\\)?COM\d+", re.IGNORECASE)
_BARE_ADDRESS = re.compile(r"[\w.-]+:\d+|\d+(\.\d+){3}")


def host_and_port(url: str, schemes: dict[str, int | None]) -> tuple[str, int]:
    """Return the address in `url`, or raise ValueError. `schemes` gives each allowed scheme its usual port, if any."""
    forms = " or ".join(f'"{scheme}://HOST:PORT"' for scheme in schemes)
    mistake = ValueError(f"must be written like {forms}, with a port from 1 to 65535")
    try:
        parts = urlsplit(url)
        port = schemes.get(parts.scheme) if parts.port is None else parts.port
        (parts.hostname or "").encode("idna")
    except ValueError:
        raise mistake from None
    extras = parts.path.strip("/") or parts.query or parts.fragment or "@" in parts.netloc
    if parts.scheme not in schemes or not parts.hostname or not port or extras:
        raise mistake
    return parts.hostname, port


class LinkSettings(Settings):
    """A network address, or a serial port with its line settings."""

    schemes: ClassVar[dict[str, int | None]] = {"tcp": None}

    url: str = Field(min_length=1)
    baud: int = Field(default=19200, ge=50, le=4_000_000)
    parity: Literal["none", "even", "odd"] = "none"
    data_bits: Literal[7, 8] = 8
    stop_bits: Literal[1, 2] = 1

    @field_validator("url")
    @classmethod
    def _address_or_port(cls, url: str, info: ValidationInfo) -> str:
        if not url.isprintable():
            raise ValueError("holds a control character; a Windows path goes in single quotes")
        if "://" in url or _BARE_ADDRESS.fullmatch(url):
            host_and_port(url, cls.schemes)
            return url
        if _WINDOWS_PORT.fullmatch(url) or not info.context:
            return url
        # Not resolved: a stable symlink must be followed anew each time the port is opened.
        return str(Path(info.context["folder"], url))

    @property
    def scheme(self) -> str:
        """The url's scheme, or "" for a serial port."""
        return urlsplit(self.url).scheme if "://" in self.url else ""

    @property
    def address(self) -> tuple[str, int]:
        """The host and port of a network link."""
        return host_and_port(self.url, self.schemes)
