"""A run's shots, as parities that are corrected for stray rotations and lopsided readout.

`experiment.ExperimentShots` is the way in. The other modules count and correct on its behalf.
"""
