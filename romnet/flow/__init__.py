"""Whole jobs, from file to file. Their public names are in `romnet`."""
