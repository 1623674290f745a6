"""How far five seeds agree on the line of a GTFS feed: python -m benchmarks.siting FEED.zip

It sizes the case that `metasizer new --gtfs` writes, with the default search, and writes the table of docs/dc-line.md.
"""

import sys
import tempfile
from pathlib import Path

import metasizer
from docs.page_tables import markdown, write_tables
from metasizer.reporting.tabular import table_of_rows

PAGE = Path(__file__).resolve().parents[1] / "docs" / "dc-line.md"
HEADINGS = ["Seed", "Claimed cost", "Whole day", "Other delays", "Storage (kWh)", "Places (km)"]


def row(system, seed):
    result = metasizer.size(system, dispatcher="voltage-control", seed=seed, bound=False).to_dict()
    stores = result["dc_line"]["stores"].values()
    costs = [each["annual_cost"]["total"] for each in (result, *result["tests"].values())]
    places = ", ".join(f"{store['position_m'] / 1e3:.1f}" for store in stores)
    return str(seed), *costs, sum(store["energy_kwh"] for store in stores), places


def main(feed):
    with tempfile.TemporaryDirectory() as folder:
        system = metasizer.load_case(metasizer.new(folder, gtfs=feed))
    table = table_of_rows(
        "seeds", "", HEADINGS, [row(system, seed) for seed in range(5)], {HEADINGS[4]: "{:.1f}"}
    )
    print(markdown(table))
    write_tables(PAGE, [table])


if __name__ == "__main__":
    main(*sys.argv[1:]) if len(sys.argv) == 2 else sys.exit(__doc__)
