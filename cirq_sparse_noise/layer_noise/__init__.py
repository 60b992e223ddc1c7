"""The noise of one layer: `NoiseEstimate`, and the stages that make one."""
