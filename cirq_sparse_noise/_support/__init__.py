"""Plumbing that every stage shares: argument checks, progress bars, executors, text files."""
