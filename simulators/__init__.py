"""A simulated plant, and instruments that speak their real protocols."""
