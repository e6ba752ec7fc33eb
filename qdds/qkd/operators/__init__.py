"""Bounds for a problem that is given as Kraus operators and constraints."""
