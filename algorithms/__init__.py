"""Searchers and planners, each registered as an entry point."""
