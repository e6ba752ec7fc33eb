"""Device-independent QKD: rates from a Bell test alone."""
