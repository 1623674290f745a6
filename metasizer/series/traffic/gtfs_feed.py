"""The files of a GTFS feed, in a zip archive or a folder."""

import zipfile
import zlib
from collections.abc import Collection, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path, PurePosixPath
from typing import IO, Any

import numpy as np
import pandas as pd

from metasizer.core.arrays import Array
from metasizer.errors import InputError
from metasizer.io.opening import find_file

#: A national feed has millions of stop times. They are read so many at a time, and only those of one line are kept.
_CHUNK_ROWS = 500_000
#: How pandas reads a file. With `usecols`, a row may have more cells than the header.
_AS_TEXT: dict[str, Any] = {"encoding": "utf-8-sig", "encoding_errors": "replace", "skipinitialspace": True}
_AS_TEXT |= {"dtype": str, "na_filter": False, "index_col": False, "usecols": lambda name: True}


class Feed:
    """A feed whose files are read on request. They may lie in a folder within the archive."""

    def __init__(self, name: str, folder: Path) -> None:
        self._path = folder / name if (folder / name).is_dir() else find_file(name, folder)
        if self._path.is_dir():
            found = [path.relative_to(self._path).as_posix() for path in self._path.glob("*")]
            found += [path.relative_to(self._path).as_posix() for path in self._path.glob("*/*")]
        else:
            with self._archive() as archive:
                found = archive.namelist()
        paths = [path for path in map(PurePosixPath, sorted(found)) if path.suffix.lower() == ".txt"]
        paths = [path for path in paths if not path.name.startswith(".")]
        homes = {path.parent for path in paths if path.name.lower() in ("trips.txt", "stop_times.txt")}
        if len(homes) > 1:
            raise InputError(
                f"it holds several feeds, in {', '.join(sorted(map(str, homes)))}. Give one of them."
            )
        self._members = {path.stem.lower(): str(path) for path in paths if not homes or path.parent in homes}

    def has(self, file: str) -> bool:
        return file in self._members

    def missing(self, what: str) -> InputError:
        """The error for a feed that lacks a file."""
        offered = ", ".join(f"{name}.txt" for name in self._members) or "no .txt file"
        return InputError(f"the feed has no {what}. It has {offered}. Download the whole feed again.")

    def table(
        self,
        file: str,
        required: Sequence[str],
        optional: Sequence[str] = (),
        where: tuple[str, Collection[str]] | None = None,
    ) -> pd.DataFrame:
        """Some columns of a file as text, with "" for an optional one that it lacks. The index is the row's number.

        Args:
            where: A column, and the values of it whose rows are kept.
        """
        if not self.has(file):
            raise self.missing(f"{file}.txt")
        wanted, chunks = [*required, *optional], []
        with self._open(file) as stream:
            for chunk in pd.read_csv(stream, **_AS_TEXT, chunksize=_CHUNK_ROWS):
                chunk = chunk.rename(columns=lambda name: name.strip().lower())
                if lacking := [name for name in required if name not in chunk]:
                    raise InputError(
                        f"{file}.txt has no column {lacking[0]}. It has {', '.join(chunk.columns)}."
                    )
                chunk = chunk[chunk[where[0]].str.strip().isin(where[1])] if where else chunk
                chunks.append(chunk.reindex(columns=wanted, fill_value="").fillna("").astype(str))
        table = pd.concat(chunks).apply(lambda column: column.str.strip())
        return table[(table != "").any(axis=1)].rename(index=lambda row: row + 2)

    @contextmanager
    def _archive(self) -> Iterator[zipfile.ZipFile]:
        try:
            with zipfile.ZipFile(self._path) as archive:
                yield archive
        except (zipfile.BadZipFile, zlib.error, EOFError, RuntimeError) as error:
            raise InputError(
                f"it cannot be read as a zip archive ({error}). Give the feed's zip file or its folder."
            ) from None

    @contextmanager
    def _open(self, file: str) -> Iterator[IO[bytes]]:
        try:
            if self._path.is_dir():
                with (self._path / self._members[file]).open("rb") as stream:
                    yield stream
            else:
                with self._archive() as archive, archive.open(self._members[file]) as member:
                    yield member
        except (pd.errors.ParserError, pd.errors.EmptyDataError, OSError) as error:
            raise InputError(
                f"{file}.txt cannot be read: {str(error).strip()}. Download the feed again."
            ) from None


def _bad_cell(file: str, column: pd.Series, bad: pd.Series, wanted: str) -> InputError:
    row = bad.idxmax()
    return InputError(
        f"{file}.txt, row {row}: {column.name} is {column[row]!r:.40}, but it must be {wanted}."
    )


def numbers(file: str, column: pd.Series, required: bool = False) -> Array:
    """A column of numbers, with NaN for an empty cell."""
    values = pd.to_numeric(column, errors="coerce").astype(float)
    if (bad := ~np.isfinite(values) & ((column != "") | required)).any():
        raise _bad_cell(file, column, bad, "a number")
    return values.to_numpy()


def seconds(file: str, column: pd.Series, required: bool = False) -> Array:
    """A column of times, which may be past 24:00:00, with NaN for an empty cell."""
    parts = column.str.extract(r"^([0-9]{1,3}):([0-5][0-9])(?::([0-5][0-9]))?$").astype(float)
    if (bad := parts[0].isna() & ((column != "") | required)).any():
        raise _bad_cell(file, column, bad, "a time such as 25:30:00")
    return (3600 * parts[0] + 60 * parts[1] + parts[2].fillna(0)).to_numpy()


def dates(file: str, column: pd.Series) -> pd.Series:
    """A column of dates."""
    values = pd.to_datetime(column.str.replace("-", ""), format="%Y%m%d", errors="coerce")
    if (bad := values.isna()).any():
        raise _bad_cell(file, column, bad, "a date such as 20250131")
    return values
