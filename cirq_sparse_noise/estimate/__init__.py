"""The result objects. Nothing here runs a stage."""
