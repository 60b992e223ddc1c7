"""One model of a whole device: its fit, its tables and the best place for a circuit."""
