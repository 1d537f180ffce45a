"""SPEF files: tokens, header, tables, and their reader and writer."""
