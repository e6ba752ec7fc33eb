"""From a laboratory's counts, by way of a fit to its devices, to the length of its key."""
