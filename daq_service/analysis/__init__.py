"""From samples to results, the same for a file as for live instruments."""
