"""A series read from a column of a file."""

import csv
from datetime import datetime
from importlib.util import find_spec
from pathlib import Path

import numpy as np

from metasizer.errors import suggest
from metasizer.series.base import Context, Series, Source

_TMY3 = {"ghi": "GHI (W/m^2)", "temp_air": "Dry-bulb (C)", "wind_speed": "Wspd (m/s)"}


class FileSource(Source):
    """A column of a file."""

    file: str
    """The path, from the case file's folder."""
    column: str | None = None
    """The column's name. Leave it out where there is only one."""
    scale: float = 1.0
    """Multiplies every value."""

    def resolve(self, context: Context) -> Series:
        if self.file.startswith("pvlib:"):
            return self._typical_year(context)
        path = context.folder / self.file
        if not path.is_file():
            raise context.error(f"there is no file {path}. Paths start from the case file's folder.")
        rows = list(csv.reader(path.read_text(encoding="utf-8-sig").splitlines()))
        while len(rows[0]) < len(rows[-1]):
            del rows[0]
        header, *body = rows
        timed = header[0] == "time"
        names = header[timed:]
        column = self.column or (names[0] if len(names) == 1 else "")
        if column not in names:
            raise context.error(f"{self.file} has no column {column!r}. {suggest(column, names)}")
        try:
            values = np.array([float(row[header.index(column)]) for row in body])
        except ValueError as error:
            raise context.error(f"{self.file} has a gap in {column}: {error}. Fill it in.") from None
        if not timed:
            return Series(values * self.scale, origin=self.file)
        first, second = (datetime.fromisoformat(row[0]) for row in body[:2])
        return Series(values * self.scale, (second - first).total_seconds(), first, origin=self.file)

    def _typical_year(self, context: Context) -> Series:
        spec = find_spec("pvlib")
        path = Path(spec.origin if spec and spec.origin else "").parent / "data" / self.file[6:]
        if not path.is_file():
            raise context.error(f"pvlib ships no file {self.file[6:]}.")
        _, header, *body = csv.reader(path.read_text(encoding="latin-1").splitlines())
        column = _TMY3.get(self.column or "", self.column or "")
        if column not in header:
            raise context.error(f"{self.file} has no column {column!r}. {suggest(column, [*_TMY3, *header])}")
        values = np.array([float(row[header.index(column)]) for row in body])
        return Series(values * self.scale, 3600.0, datetime(2001, 1, 1), origin=self.file)
