"""The job for a netlist with devices."""
