"""The `accusonic_modbus` driver."""

from drivers.accusonic.settings import AccusonicModbusSettings, RegisterInput


class AccusonicModbus:
    settings_model = AccusonicModbusSettings
    input_model = RegisterInput
