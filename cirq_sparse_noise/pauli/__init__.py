"""Bit-packed Paulis of any width, GF(2) and the Walsh-Hadamard transform. No Cirq."""
