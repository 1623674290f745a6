"""The case file: its schema, and the way from a file to a System."""
