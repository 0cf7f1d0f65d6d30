"""[water]."""

from typing import Annotated, Self

from pydantic import Field, field_validator, model_validator

from daq_service.rig.fields import Mistake
from daq_service.units import ZERO_CELSIUS_K
from drivers import Settings, in_unit

USUAL_TEMPERATURE_C = 10.0  # where the rig file gives none


class Water(Settings):
    temperature: Annotated[float, in_unit("K")] | None = None
    density: Annotated[float, in_unit("kg/m^3"), Field(ge=900, le=1300)] | None = None

    @field_validator("temperature")
    @classmethod
    def _liquid(cls, kelvin: float) -> float:
        if not 0 <= round(kelvin - ZERO_CELSIUS_K, 6) <= 40:
            raise ValueError('must lie between 0 and 40 degC; a bare number is in kelvin, so write it like "10 degC"')
        return kelvin

    @model_validator(mode="after")
    def _known(self) -> Self:
        if self.temperature is None and self.density is None:
            raise Mistake("temperature", 'is missing; add temperature = "10 degC", or give the density')
        return self

    @property
    def temperature_c(self) -> float | None:
        return None if self.temperature is None else self.temperature - ZERO_CELSIUS_K
