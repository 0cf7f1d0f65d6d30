"""The `accusonic_serial` driver."""

from drivers.accusonic.settings import AccusonicSerialSettings, StreamInput


class AccusonicSerial:
    settings_model = AccusonicSerialSettings
    input_model = StreamInput
