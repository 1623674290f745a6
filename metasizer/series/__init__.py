"""Time series: where they come from, and how they are put on one timeline."""
