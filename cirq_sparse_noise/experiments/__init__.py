"""Which circuits to run: designs, twirled sequences and trials."""
