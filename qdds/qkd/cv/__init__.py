"""Continuous-variable QKD: constellations, heterodyne detection, and their rates."""
