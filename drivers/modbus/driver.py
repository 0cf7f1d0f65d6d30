"""The `modbus` driver."""

from drivers.modbus.settings import ModbusInput, ModbusSettings


class Modbus:
    settings_model = ModbusSettings
    input_model = ModbusInput
