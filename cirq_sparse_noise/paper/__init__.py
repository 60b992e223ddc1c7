"""What only reproduces the paper: its two decoders, their design, and flip patterns."""
