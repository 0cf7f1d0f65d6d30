"""Tables with a row for each channel's reading (time, channel, value), whose values must not pass for one signal."""

import re
from collections.abc import Iterable, Sequence
from itertools import pairwise

from daq_service.files.labels import folded
from daq_service.files.numbers import written
from daq_service.files.table import shown

_NAMES_CHANNELS = re.compile(
    r"(ch|chan|channel|kanal|canal|tag|sensor|signal|variable|parameter|metric|measurement|field|topic|series|device"
    r"|messstelle|name|key|id) ?(name|id|no\.?|nr\.?|number|#)?"
)
_ROUNDS = 3


def mixed_channels(columns: Iterable[tuple[str, Sequence[str]]], number_columns: int) -> str:
    """Return the cause and cure if a column, given by its heading and first cells, names channels; or else ""."""
    for heading, cells in columns:
        names = [cell.strip() for cell in cells]
        if not all(names) or not 1 < (count := len(set(names))) <= len(names) / _ROUNDS:
            continue
        is_so_headed = bool(_NAMES_CHANNELS.fullmatch(folded(heading)))
        if all(map(written, set(names))):
            # Numbers may as well be readings, unless they come round in strict turns.
            is_found = is_so_headed and names[count:] == names[:-count]
        elif any(map(written, set(names))):  # readings, some of which failed
            is_found = False
        else:
            changes = sum(above != below for above, below in pairwise(names))
            is_found = changes >= count if is_so_headed else number_columns <= 2 and changes > len(names) / 2
        if is_found:
            some = ", ".join(map(shown, sorted(set(names))[:3]))
            return (
                f"column {shown(heading)} names a channel for each row ({some}); "
                "save a column for each channel (a pivot table does that), or only one channel's rows"
            )
    return ""
