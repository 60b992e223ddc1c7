"""How accurate the predictions from a run of a circuit or device will be, before any shot."""
