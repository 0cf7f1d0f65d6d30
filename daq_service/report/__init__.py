"""Self-contained HTML reports, and the rounding and shapes with which results are shown anywhere."""
