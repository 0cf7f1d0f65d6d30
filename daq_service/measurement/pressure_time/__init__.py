"""The pressure-time (Gibson) method: finding a closure in a stream, and evaluating it."""
