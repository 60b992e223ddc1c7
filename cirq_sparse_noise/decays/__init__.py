"""From shots or an oracle to SPAM-free syndrome rates with variances."""
