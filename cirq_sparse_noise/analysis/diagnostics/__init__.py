"""What the shots say beside the rates: fit tests, leakage and stray rotations."""
