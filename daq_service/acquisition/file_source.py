"""The reader that the `replay` driver plays from."""

from collections.abc import Generator
from pathlib import Path

from daq_service.errors import InputError
from daq_service.rig import Rig
from drivers import Block, DriverError


def file_blocks(rig: Rig, path: Path) -> Generator[Block, None, None]:
    """Yield a file's columns as the rig's channels, less those that a live instrument of the rig supplies."""
    from daq_service.files.read import read_blocks  # only a rig that replays pays for the readers

    live = {name for name, channel in rig.channels.items() if channel.input is not None} | {"time"}
    wanted = tuple(name for name in rig.channel_keys() if name not in live)
    try:
        for block in read_blocks(path, rig, wanted=wanted, require=False):
            if rows := [row for row, name in enumerate(block.names) if name not in live]:
                names, units = (tuple(labels[row] for row in rows) for labels in (block.names, block.units))
                yield Block(names, units, block.values[rows], time_s=block.time_s)
    except InputError as error:
        raise DriverError(str(error)) from None
