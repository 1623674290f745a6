"""The bundled cases, and the published studies that they reproduce.

A study is a case NAME.toml with a module NAME.py beside it. `frame` says what that module holds.
"""

from pathlib import Path


def bundled_cases() -> dict[str, Path]:
    """Each bundled case's file, by name."""
    return {path.stem: path for path in sorted(Path(__file__).parent.glob("*.toml"))}


def study_names() -> list[str]:
    """The bundled cases that `reproduce` takes."""
    return [name for name, path in bundled_cases().items() if path.with_suffix(".py").is_file()]
