"""The rates and covariance of given errors."""
