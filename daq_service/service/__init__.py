"""The running service: it wires the other rooms together, and keeps them going."""
