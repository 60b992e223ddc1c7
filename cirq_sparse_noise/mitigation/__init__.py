"""Error-free expectation values, by cancelling a circuit's learned noise."""
