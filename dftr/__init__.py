"""Derivative-free and trust-region optimization."""
