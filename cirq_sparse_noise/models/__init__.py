"""The two noise models, their algebra, and their forms as gate, noise model and export."""
