"""The `modbus` driver: any meter whose register map stands in the rig file."""

from collections.abc import Mapping
from typing import ClassVar

from drivers.base import Block, Settings
from drivers.modbus.poller import Poller
from drivers.modbus.registers import plan_reads
from drivers.modbus.settings import ModbusInput, ModbusSettings
from drivers.readings import Reading, block_of


class Modbus(Poller):
    settings_model: ClassVar[type[Settings]] = ModbusSettings
    input_model: ClassVar[type[Settings]] = ModbusInput

    def __init__(self, settings: ModbusSettings, inputs: Mapping[str, ModbusInput]) -> None:
        unordered = [name for name, value in inputs.items() if value.count > 1 and not value.word_order]
        if unordered and not settings.word_order:
            raise ValueError(
                f"`word_order` is missing, and is needed for {', '.join(unordered)}: makers differ on it; "
                'add word_order = "big" (high word first) or "little", as the manual says'
            )
        reads = plan_reads(inputs.values(), settings.max_gap, settings.max_registers)
        super().__init__(settings, inputs, reads, settings.word_order)

    def _block(self, readings: Mapping[str, Reading], age_s: float) -> Block:
        return block_of({name: readings[name] for name in self._values}, ("",) * len(self._values), age_s)
