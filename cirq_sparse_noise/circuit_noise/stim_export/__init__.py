"""A circuit with its learned noise, in Stim."""
