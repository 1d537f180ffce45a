"""Sweeps, transients, error measures, passivity, Touchstone and ngspice. Private."""
