"""Secrets, which come from the environment or from systemd and never from the rig file."""

import os
from pathlib import Path

from daq_service.errors import InputError


def credential_path(name: str) -> Path | None:
    """Return the file of a systemd credential, if the service was given it."""
    folder = os.environ.get("CREDENTIALS_DIRECTORY")
    return Path(folder, name) if folder and Path(folder, name).exists() else None


def read_secret(variable: str, credential: str) -> str | None:
    """Return the environment variable, or else the systemd credential, or else None."""
    if secret := os.environ.get(variable):
        try:
            secret.encode()
        except UnicodeError:  # wherever else this were raised, it would carry the secret into a log
            raise InputError(f"{variable}: is not UTF-8 text; save the file that sets it as UTF-8") from None
        return secret
    if (path := credential_path(credential)) is None:
        return None
    try:
        return path.read_text(encoding="utf-8-sig").rstrip("\r\n") or None
    except (OSError, UnicodeError):
        raise InputError(f"{path}: cannot read this credential; it must be a readable file of UTF-8 text") from None
