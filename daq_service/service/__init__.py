"""The running service: wiring only."""
