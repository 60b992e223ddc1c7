"""The dense route: tables of all 2^n syndrome rates."""
