"""Writing result tables into the manual. Each goes after the line ``<!-- table: NAME -->`` of its page."""

import re
from collections.abc import Iterable
from pathlib import Path

from metasizer.reporting.tabular import ReportTable


def seconds(value: float) -> str:
    return f"{value:,.0f}" if value >= 9.95 else f"{value:.1f}"


def markdown(table: ReportTable) -> str:
    rule = "|" + "".join("--:|" if right else "---|" for right in table.numeric)
    heading, *rows = (f"| {' | '.join(cells)} |" for cells in (table.headings, *table.rows))
    return "\n".join([heading, rule, *rows])


def table_names(page: Path) -> list[str]:
    """The tables that a page asks for."""
    return re.findall(r"<!-- table: (\S+) -->", page.read_text(encoding="utf-8"))


def with_tables(page: Path, tables: Iterable[ReportTable]) -> str:
    """The page's text, with each table in place of the one after its marker."""
    text = page.read_text(encoding="utf-8")
    for table in tables:
        marker = f"<!-- table: {table.name} -->\n"
        before, found, after = text.partition(marker)
        if not found:
            raise ValueError(f"{page} lacks the line {marker}")
        text = before + marker + markdown(table) + "\n" + re.sub(r"\A(\|.*\n)*", "", after)
    return text


def write_tables(page: Path, tables: Iterable[ReportTable]) -> None:
    page.write_text(with_tables(page, tables), encoding="utf-8")
