"""The statistics, as functions from arrays to arrays."""
