"""What the rows and columns of a table of counts mean."""
