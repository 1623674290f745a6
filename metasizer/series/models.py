"""The generated series that a case may name with ``model = "..."``."""

from metasizer.series.base import Source

MODELS: dict[str, type[Source]] = {}
