"""What follows from steady running and from closures: points, the curve, the index and comparisons."""
