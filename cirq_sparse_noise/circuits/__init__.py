"""Cycles, layers and twirled sequences."""
