"""Runs, workers, the run store and statistics."""
