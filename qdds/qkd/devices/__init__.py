"""Sources and receivers, and what a simulated link shows them."""
