"""The `nidaqmx` driver."""

from drivers.ni.settings import NiInput, NiSettings


class NiDaqmx:
    settings_model = NiSettings
    input_model = NiInput
