"""The sparse route: windows of a few bits, with nothing of size 2^n."""
