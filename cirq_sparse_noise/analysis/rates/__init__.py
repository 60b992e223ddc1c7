"""From shots or an oracle to syndrome rates with variances, and the fit test."""
