"""The functions that run the stages in order."""
