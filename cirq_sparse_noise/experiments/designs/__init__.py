"""The five mutually unbiased bases, qubit pairings and the designs."""
