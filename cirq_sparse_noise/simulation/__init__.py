"""The fast sampler and example noise."""
