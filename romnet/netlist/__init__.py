"""Text to `Circuit` and back: SPICE in five dialects, DSPF and SPEF. Private."""
