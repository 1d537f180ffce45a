"""The jobs for a SPEF file."""
