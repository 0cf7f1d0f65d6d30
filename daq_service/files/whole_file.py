"""A file that appears whole or not at all."""

import os
import secrets
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import BinaryIO

from daq_service.errors import InputError


@contextmanager
def whole_file(path: Path) -> Iterator[BinaryIO]:
    """Yield a file that takes the place of `path` only once it is complete."""
    unfinished = path.with_name(f".daq-service-{secrets.token_hex(4)}.partial")
    try:
        if path.exists() and not path.is_file():
            raise InputError(f"{path}: is a folder or a device; give the name of a file")
        with unfinished.open("xb") as file:
            yield file
            file.flush()
            os.fsync(file.fileno())
        unfinished.replace(path)
    except OSError as error:
        raise InputError(
            f"{path}: cannot be written ({error.strerror or error}); "
            "check that its folder exists and has room, and that no other program has the file open"
        ) from None
    finally:
        with suppress(OSError):
            unfinished.unlink()
