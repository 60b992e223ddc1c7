"""Which errors occur."""
