"""Learn which Pauli errors a quantum device makes, from any Cirq sampler."""
