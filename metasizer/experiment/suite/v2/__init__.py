"""Version 2 of the benchmark suite. Its files are frozen: a correction makes a new version."""
