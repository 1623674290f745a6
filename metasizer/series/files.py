"""A series read from a column of a file."""

import csv
from datetime import datetime

import numpy as np

from metasizer.errors import suggest
from metasizer.series.base import Context, Series, Source


class FileSource(Source):
    """A column of a file."""

    file: str
    """The path, from the case file's folder."""
    column: str | None = None
    """The column's name. Leave it out where there is only one."""
    scale: float = 1.0
    """Multiplies every value."""

    def resolve(self, context: Context) -> Series:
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
