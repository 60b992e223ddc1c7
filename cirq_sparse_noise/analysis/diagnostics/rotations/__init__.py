"""Stray rotations, from how each circuit's flips follow the signs of its twirl."""
