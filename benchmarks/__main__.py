"""Print the speed tables: python -m benchmarks [--write] [PART...].

The parts are searches, alone, one-store, rule, call, milp, mpc, overhead, optimum, dc-line, workers, scaling
and quality. With --write, each table of docs/speed.md whose parts were all run is replaced.
"""

import os
import platform
import sys
from pathlib import Path

PAGE = Path(__file__).resolve().parents[1] / "docs" / "speed.md"
#: Each table's headings, and the parts that give its rows.
TABLES = {
    "bi-level": (["Work", "Default", "Simplex", "Ratio"], ["searches", "alone"]),
    "one-store": (["Work", "Ours", "Theirs", "Ratio", "Lowest", "Median", "Highest"], ["one-store"]),
    "mpc": (["Work", "Compared with", "Ours", "Theirs", "Ratio"], ["mpc"]),
    "peers": (
        ["Work", "Compared with", "Ours", "Theirs", "Ratio"],
        ["rule", "call", "milp", "overhead", "optimum"],
    ),
    "dc-line": (["Line", "Ours", "Theirs", "Ratio"], ["dc-line"]),
    "workers": (["Work", "Two workers", "One worker", "Ratio", "Start"], ["workers"]),
    "scaling": (["Dispatcher", "Ten times the", "Time", "Memory"], ["scaling"]),
    "quality": (["Work", "Feasible", "Lowest", "Median", "Highest", "Fallbacks"], ["quality"]),
}


def duration(seconds):
    if seconds >= 1:
        return f"{seconds:.3g} s"
    if seconds >= 1e-3:
        return f"{seconds * 1e3:.3g} ms"
    return f"{seconds * 1e6:.3g} µs"


FORMATS = dict.fromkeys(
    ("Default", "Simplex", "Ours", "Theirs", "Two workers", "One worker", "Start"), duration
)
FORMATS |= dict.fromkeys(("Time", "Memory"), "{:.1f}") | dict.fromkeys(
    ("Lowest", "Median", "Highest"), "{:+z.3%}"
)
FORMATS["Ratio"] = lambda ratio: f"{ratio:,.0f}" if ratio >= 10 else f"{ratio:.2f}"


def rows_of(part):
    import numpy as np

    from . import bilevel, dc_line, mpc, one_store, scaling, speed, workers

    if part == "scaling":
        yield from ((f"`{dispatcher}`", *rest) for dispatcher, *rest in scaling.growth())
        yield "`milp`, one store", "steps", *one_store.growth()
        yield "`voltage-control`", "line's length", *dc_line.growth()
        print(f"A worker on plant-year.toml peaks at {bilevel.worker_mb():,.0f} MB.")
    elif part == "one-store":
        yield from one_store.comparisons()
    elif part == "dc-line":
        yield from ((line, ours, theirs, theirs / ours) for line, ours, theirs in dc_line.steps())
    elif part == "workers":
        yield from workers.workers()
    elif part == "quality":
        for work, excess, fallbacks in bilevel.quality():
            yield str(work), len(excess), *np.quantile(excess, [0, 0.5, 1]), fallbacks
    else:
        module = {"searches": bilevel, "alone": bilevel, "mpc": mpc}.get(part, speed)
        for *names, ours, theirs in getattr(module, part)():
            yield *names, ours, theirs, theirs / ours


def main(arguments):
    every = [part for _, parts in TABLES.values() for part in parts]
    write = "--write" in arguments
    wanted = [part for part in arguments if part != "--write"] or every
    if set(wanted) - set(every):
        sys.exit(__doc__)
    # Every row but those on workers is a claim about one core. NumPy reads these when it is imported.
    os.environ |= {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1", "POLARS_MAX_THREADS": "1"}
    from docs.page_tables import markdown, write_tables
    from metasizer.compiling.simd import register_width
    from metasizer.reporting.tabular import table_of_rows

    print(
        f"{platform.machine()}, {os.cpu_count()} cores, {register_width()} lanes, Python {platform.python_version()}"
    )
    for name, (headings, parts) in TABLES.items():
        rows = []
        for part in (part for part in parts if part in wanted):
            try:
                for row in rows_of(part):
                    print(f"Measured: {row[0]}", file=sys.stderr, flush=True)
                    rows.append(row)
            except FileNotFoundError as error:
                print(f"The rest of {part} is skipped, since it {error}.")
        if rows:
            table = table_of_rows(name, "", headings, rows, FORMATS)
            print(f"\n{markdown(table)}\n", flush=True)
            if write and set(parts) <= set(wanted):
                write_tables(PAGE, [table])


if __name__ == "__main__":
    main(sys.argv[1:])
