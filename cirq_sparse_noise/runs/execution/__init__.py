"""Sending circuits to a sampler, and reading what comes back."""
