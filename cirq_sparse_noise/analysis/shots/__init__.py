"""A run's shots, as parities that are corrected for stray rotations and lopsided readout."""
