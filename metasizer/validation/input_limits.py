"""The most that a case may hold. Each is above real use, and is checked before the memory is taken."""

from metasizer.errors import InputError

MAX_FILE_MB = 500
MAX_CELLS = 100_000_000
MAX_STEPS = 10_000_000
MAX_PERIODS = 10_000
MAX_TRACE_ROWS = 20_000_000
MAX_OUTAGE_STEPS = 2_000_000_000

_SMALLER = "Within the limit, compression or the rolling dispatcher keeps a long series quick to dispatch."


def check_file_size(size_bytes: int, what: str = "the file") -> None:
    if size_bytes > MAX_FILE_MB * 1e6:
        raise InputError(
            f"{what} takes {size_bytes / 1e6:,.0f} MB, but the limit is {MAX_FILE_MB} MB. Export only the "
            f"columns that are needed, or a shorter time. {_SMALLER}"
        )


def check_cells(count: int) -> None:
    if count > MAX_CELLS:
        raise InputError(
            f"the file has over {MAX_CELLS:,} cells, which is the limit. Export only the columns that "
            f"are needed, or a shorter time. {_SMALLER}"
        )


def check_steps(count: float, what: str, fix: str) -> None:
    if count > MAX_STEPS:
        raise InputError(f"{what} {count:,.0f} steps, but the limit is {MAX_STEPS:,}. {fix} {_SMALLER}")


def check_trace_rows(count: int) -> None:
    if count > MAX_TRACE_ROWS:
        raise InputError(
            f"the trains are on the line for {count:,} seconds in all, but the limit is {MAX_TRACE_ROWS:,}. "
            "Check the headways and the times of the trips."
        )


def check_periods(count: int, linked_steps: float) -> None:
    if count > MAX_PERIODS:
        raise InputError(
            f"periods makes {count:,} periods, but the limit is {MAX_PERIODS:,}. Reduce "
            f"them to fewer, weighted ones. {_SMALLER}"
        )
    check_steps(linked_steps, "the linked periods make", "Lower periods.weights, or lengthen time.step.")
