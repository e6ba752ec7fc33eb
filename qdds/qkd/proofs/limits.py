"""A certificate's tolerances and the limits on them, which belong to its format."""

IDEAL = {
    "intensity_tolerance": 0,
    "intensity_offset": 0,
    "efficiency_ratio": 1,
    "dark_count_spread": 0,
    "angle_tolerance": 0,
    "infidelity": 0,
}
"""Each tolerance, if none is stated."""
MAX_CORNERS = 1 << 12
"""Of one kind of pulse."""
MAX_TURNED, WIDEST_ANGLE = 6, 1.0
"""With more states or a wider angle, an angle counts as an infidelity."""
MAX_PAIRED_CUTOFF = 20
MAX_PAIRED_INTENSITIES = 8
