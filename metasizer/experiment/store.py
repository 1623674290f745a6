"""The run store: one SQLite file that holds an experiment, and from which it resumes.

It holds numbers, text and JSON only, never a pickle, so a store from someone else is safe to open. Arrays
are little-endian doubles, row by row.
"""

import json
import os
import sqlite3
import zlib
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, closing, contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from metasizer.core.aliases import UNNAMED_OBJECTIVES
from metasizer.costs.objectives import OBJECTIVES
from metasizer.errors import InputError, RunError, describe_error
from metasizer.evaluation.holdout import PeriodAssessment
from metasizer.evaluation.scorer import Evaluation
from metasizer.loading.plugins import Kind

from .identity import Facts
from .locking import connect
from .records import CrossEvaluation, Key, PeriodRecord, Records, RunGroup, RunRecord
from .store_rows import (
    array_of,
    array_rows,
    blob_of,
    cross_evaluation,
    json_of,
    period_assessment,
    read_arrays,
    run_record,
    run_trial,
)

STORE = "runs.sqlite"
#: The version of the format, kept in SQLite's user_version. Raise it with any change that old code would misread.
FORMAT = 1
#: SQLite's application_id: "MSZR".
_APPLICATION = 0x4D535A52
#: The kind of entry that records an invocation of `compare`. The format fixes this name, and those in the schema:
#: ``facts`` are the fields of a case, ``refusal`` is why a combination is not supported, ``figures`` is an
#: assessment as JSON, and ``crossings`` are the cross-evaluations.
_INVOCATION = "sitting"
_KEY = "case_name TEXT, dispatcher TEXT, algorithm TEXT, mirrored INTEGER, run INTEGER"
_KEY_NAMES = "case_name, dispatcher, algorithm, mirrored, run"
_IS_KEY = f"({_KEY_NAMES}) = (?, ?, ?, ?, ?)"
_SCHEMA = f"""
BEGIN;
PRAGMA application_id = {_APPLICATION};
PRAGMA user_version = {FORMAT};
CREATE TABLE entries (place INTEGER PRIMARY KEY, kind TEXT, name TEXT, content TEXT, UNIQUE (kind, name));
CREATE TABLE facts (case_name TEXT, path TEXT, value, PRIMARY KEY (case_name, path));
CREATE TABLE pairs (case_name TEXT, dispatcher TEXT, algorithm TEXT, mirrored INTEGER, runs INTEGER,
    dimensions INTEGER, refusal TEXT, PRIMARY KEY (case_name, dispatcher, algorithm, mirrored));
CREATE TABLE runs ({_KEY}, seed INTEGER, evaluations INTEGER, iterations INTEGER, seconds REAL, figures TEXT,
    history BLOB, front BLOB, front_rows INTEGER, failures TEXT, error TEXT, PRIMARY KEY ({_KEY_NAMES}));
CREATE TABLE evaluations ({_KEY}, design BLOB, score BLOB, error TEXT, seconds REAL,
    PRIMARY KEY ({_KEY_NAMES}, design));
CREATE TABLE crossings (case_name TEXT, sized_with TEXT, operated_by TEXT, sizes TEXT, figures TEXT,
    seconds REAL, error TEXT, PRIMARY KEY (case_name, sized_with, operated_by));
COMMIT;
"""
#: The stored evaluations that HiGHS took over. A store may lack this table, and a reader may ignore it.
_FALLBACKS = f"CREATE TABLE IF NOT EXISTS fallbacks ({_KEY}, design BLOB, PRIMARY KEY ({_KEY_NAMES}, design))"
#: A row for each `PeriodRecord`. This table may be lacking or ignored too. The entry "tests" of a case says which
#: of the rows are still asked for.
_TESTS = f"""CREATE TABLE IF NOT EXISTS tests ({_KEY}, controller TEXT, period TEXT, figures TEXT, error TEXT,
    PRIMARY KEY ({_KEY_NAMES}, controller, period))"""
#: A run's further arrays, compressed: the "front_history", and its "points" if they were logged. `about` is JSON.
#: This table may be lacking or ignored too.
_ARRAYS = f"""CREATE TABLE IF NOT EXISTS arrays ({_KEY}, kind TEXT, about TEXT, content BLOB,
    PRIMARY KEY ({_KEY_NAMES}, kind))"""
_NO_TESTS = {"periods": {}, "operators": {}, "command": ""}


@contextmanager
def open_store(folder: Path | None, write: bool = True) -> Iterator["RunStore"]:
    """The store in a folder, or one in memory. Only one process at a time may write."""
    path = folder / STORE if folder else None
    if not write and not (path and path.is_file()):
        raise InputError(
            f"{folder} holds no experiment: there is no {STORE}. Give the --out folder of compare."
        )
    with ExitStack() as stack:
        try:
            if path:
                db = stack.enter_context(connect(path, write))
            else:
                db = stack.enter_context(closing(sqlite3.connect(":memory:", check_same_thread=False)))
            yield RunStore(db, path, write)
        except sqlite3.DatabaseError as error:
            if isinstance(error, sqlite3.OperationalError):
                # Our own statements are valid, so this general code means that a table or a column is lost.
                if getattr(error, "sqlite_errorcode", None) != sqlite3.SQLITE_ERROR:
                    raise RunError(
                        f"{path}: {error}. Finished runs are kept, and the same command resumes."
                    ) from None
            elif type(error) is not sqlite3.DatabaseError:
                raise
            raise InputError(
                f"{path} is damaged, or is no run store ({error}). Choose another folder."
            ) from None


@contextmanager
def _decoding() -> Iterator[None]:
    """Report content that cannot be decoded as damage."""
    try:
        yield
    except (ValueError, LookupError, TypeError, AttributeError, zlib.error) as error:
        raise sqlite3.DatabaseError(f"a record cannot be read: {describe_error(error)}") from error


class RunStore:
    """Each ``add_`` method commits at once. Each ``put_`` method must be called inside `transaction`."""

    def __init__(self, connection: sqlite3.Connection, path: Path | None, write: bool) -> None:
        self._db = connection
        # SQLite's own decoding reports damaged text as an OperationalError, like a full disk.
        connection.text_factory = bytes.decode
        (application,) = connection.execute("PRAGMA application_id").fetchone()
        (version,) = connection.execute("PRAGMA user_version").fetchone()
        (tables,) = connection.execute("SELECT count(*) FROM sqlite_master").fetchone()
        if write and not tables:
            connection.executescript(_SCHEMA)
        elif application != _APPLICATION:
            raise InputError(f"{path} is no run store of metasizer's. Choose another folder.")
        elif version > FORMAT:
            raise InputError(
                f"{path} has format {version}, but this metasizer reads up to format {FORMAT}. Upgrade metasizer."
            )
        self._check_pages()
        if write:
            # No work must be spent on a store that cannot be read afterwards.
            self.read()
            connection.execute(_FALLBACKS)
            connection.execute(_TESTS)
            connection.execute(_ARRAYS)
            self._update_evaluations()

    @_decoding()
    def _check_pages(self) -> None:
        with self._db:
            self._db.execute("BEGIN")
            (verdict,) = self._db.execute("PRAGMA integrity_check(1)").fetchone()
            (page_size,) = self._db.execute("PRAGMA page_size").fetchone()
            # A file's name need not be valid UTF-8.
            (file,) = self._db.execute("SELECT CAST(file AS BLOB) FROM pragma_database_list").fetchone()
            # SQLite reads the missing end of a page as zeros.
            if file and os.path.getsize(file) % page_size:
                raise sqlite3.DatabaseError("its end is missing")
        if verdict != "ok":
            raise sqlite3.DatabaseError(verdict.splitlines()[-1])

    @_decoding()
    def _update_evaluations(self) -> None:
        """Give the scores of unfinished runs the current objectives as columns. A newer objective is NaN.

        A run needs only the objectives that it searches for, and those were known when it began.
        """
        held = self.entries("format").get("score_columns", list(UNNAMED_OBJECTIVES))
        if held == list(OBJECTIVES):
            return

        def updated(blob: bytes) -> bytes:
            *values, violation = array_of(blob)
            known = dict(zip(held, values, strict=False))
            return blob_of(np.array([*(known.get(name, np.nan) for name in OBJECTIVES), violation]))

        with self._db:
            rows = self._db.execute("SELECT score, rowid FROM evaluations").fetchall()
            changes = ((updated(score), place) for score, place in rows)
            self._db.executemany("UPDATE evaluations SET score = ? WHERE rowid = ?", changes)
            self.put_entry("format", "score_columns", list(OBJECTIVES))

    def transaction(self) -> sqlite3.Connection:
        return self._db

    @_decoding()
    def entries(self, kind: str) -> dict[str, Any]:
        """Each setting, case, bound, dispatcher, algorithm or invocation, in the order that they were added."""
        rows = self._db.execute("SELECT name, content FROM entries WHERE kind = ? ORDER BY place", (kind,))
        return {name: json.loads(content) for name, content in rows}

    def put_entry(self, kind: str, name: str, content: Any) -> None:
        self._db.execute(
            "INSERT INTO entries (kind, name, content) VALUES (?, ?, ?) "
            "ON CONFLICT (kind, name) DO UPDATE SET content = excluded.content",
            (kind, name, json_of(content)),
        )

    def add_invocation(self, content: dict[str, Any]) -> None:
        with self._db:
            self.put_entry(_INVOCATION, str(len(self.entries(_INVOCATION)) + 1), content)

    def invocations(self) -> list[dict[str, Any]]:
        return list(self.entries(_INVOCATION).values())

    def has_results_of(self, kind: Kind, label: str) -> bool:
        """Whether a plug-in has a finished run, or a dispatcher has an evaluation or a cross-evaluation."""
        places: list[tuple[str, str]] = [("runs", kind)]
        if kind == "dispatcher":
            places += [("evaluations", kind), ("crossings", "operated_by")]
        queries = (f"SELECT 1 FROM {table} WHERE {column} = ? AND error = ''" for table, column in places)
        return any(self._db.execute(query, (label,)).fetchone() for query in queries)

    @_decoding()
    def facts(self, case: str) -> Facts:
        rows = self._db.execute("SELECT path, value FROM facts WHERE case_name = ? ORDER BY rowid", (case,))
        return {
            path: fact if isinstance(fact, str) else array_of(zlib.decompress(fact)) for path, fact in rows
        }

    def put_facts(self, case: str, facts: Facts) -> None:
        packed = (fact if isinstance(fact, str) else zlib.compress(blob_of(fact)) for fact in facts.values())
        rows = ((case, path, fact) for path, fact in zip(facts, packed, strict=True))
        self._db.executemany("INSERT INTO facts VALUES (?, ?, ?)", rows)

    def put_pair(self, last: Key, dimensions: int, reason: str) -> None:
        """Ask for the runs up to `last`; or record why there can be none."""
        self._db.execute(
            "INSERT INTO pairs VALUES (?, ?, ?, ?, ?, ?, ?) "
            "ON CONFLICT (case_name, dispatcher, algorithm, mirrored) DO UPDATE "
            "SET runs = max(runs, excluded.runs), dimensions = max(dimensions, excluded.dimensions), "
            "refusal = excluded.refusal",
            (*last, dimensions, reason),
        )

    def finished(self, with_points: bool = False) -> set[Key]:
        """The runs that need not be made again. One that failed is not among them."""
        if with_points and not self._has_table("arrays"):
            return set()
        rows = "arrays WHERE kind = 'points'" if with_points else "runs WHERE error = ''"
        return {Key(*row) for row in self._db.execute(f"SELECT {_KEY_NAMES} FROM {rows}")}

    def _has_table(self, name: str) -> bool:
        return bool(self._db.execute("SELECT 1 FROM sqlite_master WHERE name = ?", (name,)).fetchone())

    def add_run(self, record: RunRecord) -> None:
        front: tuple[bytes | None, int | None] = None, None
        if record.front is not None:
            violation = np.zeros(len(record.front))
            front = blob_of(np.column_stack([*record.front.columns().values(), violation])), len(record.front)
        counts = record.seed, record.evaluations, record.iterations, record.seconds
        results = (
            json_of(record.details),
            blob_of(record.history),
            *front,
            json_of(record.failures),
            record.error,
        )
        with self._db:
            self._db.execute(
                f"REPLACE INTO runs VALUES ({', '.join('?' * 15)})", (*record.key, *counts, *results)
            )
            self._db.executemany(f"REPLACE INTO arrays VALUES ({', '.join('?' * 8)})", array_rows(record))
            # A failed run is tried again: it keeps the evaluations that worked.
            only_failed = " AND error != ''" if record.error else ""
            self._db.execute(f"DELETE FROM evaluations WHERE {_IS_KEY}{only_failed}", record.key)
            if not record.error:
                self._db.execute(f"DELETE FROM fallbacks WHERE {_IS_KEY}", record.key)

    @_decoding()
    def evaluations(self, key: Key) -> dict[bytes, Evaluation]:
        """The expensive evaluations of an unfinished run, by the bytes of their designs."""
        rows = self._db.execute(f"SELECT design, score, error, seconds FROM evaluations WHERE {_IS_KEY}", key)
        fallbacks = {row[0] for row in self._db.execute(f"SELECT design FROM fallbacks WHERE {_IS_KEY}", key)}
        return {
            design: Evaluation(array_of(score), error, seconds=seconds, fallback=design in fallbacks)
            for design, score, error, seconds in rows
        }

    def add_evaluations(self, evaluations: Sequence[tuple[Key, bytes, Evaluation]]) -> None:
        """Store evaluations, each with its run and the bytes of its design."""
        rows = [
            (*key, design, blob_of(evaluation.score), evaluation.error, evaluation.seconds)
            for key, design, evaluation in evaluations
        ]
        fallbacks = [(*key, design) for key, design, evaluation in evaluations if evaluation.fallback]
        with self._db:
            self._db.executemany(f"REPLACE INTO evaluations VALUES ({', '.join('?' * 9)})", rows)
            self._db.executemany(f"REPLACE INTO fallbacks VALUES ({', '.join('?' * 6)})", fallbacks)

    def add_cross_evaluation(self, crossed: CrossEvaluation) -> None:
        details = crossed.assessment.to_dict() if crossed.assessment else {}
        names = crossed.case, crossed.sized_with, crossed.operated_by
        results = json_of(crossed.sizes), json_of(details), crossed.seconds, crossed.error
        with self._db:
            self._db.execute("REPLACE INTO crossings VALUES (?, ?, ?, ?, ?, ?, ?)", (*names, *results))

    def add_tests(self, records: Sequence[PeriodRecord]) -> None:
        rows = [
            (*key, *names, *(("{}", result) if isinstance(result, str) else (json_of(result.to_dict()), "")))
            for key, *names, result in records
        ]
        with self._db:
            self._db.executemany(f"REPLACE INTO tests VALUES ({', '.join('?' * 9)})", rows)

    def finished_tests(self) -> dict[tuple[Key, str, str], PeriodAssessment]:
        """The tests that need not be made again, by their run, controller and period."""
        return {place: result for place, result in self._tests().items() if not isinstance(result, str)}

    @_decoding()
    def _tests(self) -> dict[tuple[Key, str, str], PeriodAssessment | str]:
        if not self._has_table("tests"):
            return {}
        return {
            (Key(*key), controller, period): error or period_assessment(json.loads(figures))
            for *key, controller, period, figures, error in self._db.execute("SELECT * FROM tests")
        }

    @_decoding()
    def read(self) -> Records:
        """One consistent view of everything, even while another process writes."""
        with self._db:
            self._db.execute("BEGIN")
            settings, cases, bounds = self.entries("setting"), self.entries("case"), self.entries("bound")
            dispatchers, algorithms = self.entries("dispatcher"), self.entries("algorithm")
            pairs = self._db.execute("SELECT * FROM pairs").fetchall()
            lowest = {case: bound["lower_bound"] for case, bound in bounds.items()}
            arrays = read_arrays(
                self._db.execute("SELECT * FROM arrays") if self._has_table("arrays") else ()
            )
            runs = [run_record(row, lowest, arrays) for row in self._db.execute("SELECT * FROM runs")]
            crossed = [cross_evaluation(row, lowest) for row in self._db.execute("SELECT * FROM crossings")]
            invocations, asked, tests = self.invocations(), self.entries("tests"), self._tests()

        def order(key: Any) -> tuple[int, ...]:
            """Cases, dispatchers and algorithms sort in the order in which they were added."""
            kinds = zip((cases, dispatchers, algorithms), key, strict=False)
            return *(list(names).index(name) for names, name in kinds), *key[3:5]

        pairs.sort(key=order)
        dimensions = {(case, dispatcher): size for case, dispatcher, _, _, count, size, _ in pairs if count}
        groups: dict[tuple[str, str], RunGroup] = {}
        for record in sorted(runs, key=lambda record: order(record.key)):
            case, dispatcher, algorithm, mirrored, _ = record.key
            if (case, dispatcher) not in groups:
                groups[case, dispatcher] = RunGroup(
                    case=case,
                    dispatcher=dispatcher,
                    currency=cases[case]["currency"],
                    objectives=tuple(settings["objectives"]),
                    budget=dispatchers[dispatcher]["budget"],
                    dimensions=dimensions[case, dispatcher],
                    lower_bound=lowest.get(case),
                )
            group = groups[case, dispatcher]
            if algorithms[algorithm]["planner"]:
                group.planners[algorithm] = record
            else:
                (group.mirrored if mirrored else group.searchers).setdefault(algorithm, []).append(record)
        # A design that later runs have beaten is no longer its dispatcher's best.
        best = {place: group.best.sizes for place, group in groups.items() if group.best}
        crossed.sort(
            key=lambda pair: order((pair.case, pair.sized_with)) + order((pair.case, pair.operated_by))
        )
        for name, about in cases.items():
            about |= {"bound": bounds.get(name), "tests": asked.get(name, _NO_TESTS)}
        trials = [
            (run.key, run_trial(run, operator, cases[group.case]["tests"]["periods"], tests))
            for group in groups.values()
            for operator in cases[group.case]["tests"]["operators"].get(group.dispatcher, ())
            for run in group.runs
            if run.feasible
        ]
        return Records(
            settings=settings,
            cases=cases,
            groups=list(groups.values()),
            cross_evaluations=[
                pair for pair in crossed if pair.sizes == best.get((pair.case, pair.sized_with))
            ],
            skipped=[(*names, reason) for *names, mirrored, _, _, reason in pairs if reason and not mirrored],
            requested=sum(count for *_, count, _, _ in pairs),
            invocations=invocations,
            trials=[trial for _, trial in trials if trial],
            untested=len({key for key, trial in trials if trial is None}),
        )
