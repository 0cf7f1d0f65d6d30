"""The science, pure: arrays in, frozen results out."""
