"""Data acquisition for hydro turbine tests, with live pressure-time discharge."""

__version__ = "0.1.0"
