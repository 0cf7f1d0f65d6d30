"""Read-only Modbus: any meter whose register map stands in the rig file."""
