"""Google's devices: their gate layers and their shipped noise."""
