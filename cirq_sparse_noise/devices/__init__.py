"""What each service takes: its gates, and its limits on shots, size and duration."""
