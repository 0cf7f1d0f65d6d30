"""The closure stage: from the rig file and samples to the pressure-time method, and back to results."""
