"""The noise of whole circuits: `CircuitNoise`, its fit and its uses."""
