"""Links: how bytes reach an instrument, whatever they mean."""
