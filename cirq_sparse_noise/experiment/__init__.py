"""Twirled circuits, running them on a sampler, the dataset and its storage."""
