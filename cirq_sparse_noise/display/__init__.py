"""Text and plots, from plain tables and arrays."""
