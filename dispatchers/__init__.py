"""Ways to operate a design, each registered as an entry point."""
