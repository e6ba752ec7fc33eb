"""A protocol with its source and its data. Nothing here knows an analysis."""
