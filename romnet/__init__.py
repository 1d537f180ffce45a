"""Reduce parasitic RLCK netlists to small, verified, passive models."""

__version__ = "0.1.0"
