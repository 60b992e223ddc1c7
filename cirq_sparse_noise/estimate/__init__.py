"""The noise estimate, and the functions that run the stages in order."""
