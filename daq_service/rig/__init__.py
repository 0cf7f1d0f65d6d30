"""The rig file: one module for each group of tables, and the loader."""

from daq_service.rig.load import load_rig, parse_rig
from daq_service.rig.model import Rig

__all__ = ["Rig", "load_rig", "parse_rig"]
