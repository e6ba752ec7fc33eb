"""Limits on a certificate's tolerances, which belong to its format."""

MAX_CORNERS = 1 << 12
"""Of one kind of pulse."""
MAX_TURNED, WIDEST_ANGLE = 6, 1.0
"""With more states or a wider angle, an angle counts as an infidelity."""
MAX_PAIRED_CUTOFF = 20
MAX_PAIRED_INTENSITIES = 8
