"""Rigs with one channel, called `x`."""

from tests.support.basics import rig_from

ON_NI = '[instruments.daq]\ndriver = "nidaqmx"\n[channels.x]\ninstrument = "daq"\n'


def rig_with(keys, source="ai0", tables=""):
    """Return a rig whose channel is read from an NI `source` or, without one, from a file's column."""
    head = f'{ON_NI}source = "{source}"\n' if source else "[channels.x]\n"
    return rig_from(f'[rig]\nname = "bench"\n{tables}\n{head}{keys}'.replace("; ", "\n"))
