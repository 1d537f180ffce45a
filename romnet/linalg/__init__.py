"""Sparse factorizations, Krylov bases and matrix equations. Nothing here knows of circuits."""
