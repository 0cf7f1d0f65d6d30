"""From drivers to scaled, flagged samples on one time line."""
