"""Run the head-to-head study, and write its page:

    python -m benchmarks.head_to_head DATA.csv [--jobs N]

DATA.csv holds the buildings' loads and the irradiance of 2012 to 2015, in the form that `benchmarks.campus` describes.
Each finished run is kept in build/head-to-head, so the same command resumes. Delete that folder to start again.
"""

import argparse
import runpy
from pathlib import Path

import joblib
import pandas as pd

from metasizer.display.progress import progress_bar

from .gains import ROOT, ROWS_FILE
from .runs import write_run
from .sites import SITES

FOLDER = ROOT / "build" / "head-to-head"


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("data", type=Path)
    parser.add_argument(
        "--jobs", type=int, default=-1, help="Worker processes. By default, one for each core."
    )
    options = parser.parse_args()
    if not options.data.is_file():
        parser.error(f"{options.data} is not a file. --help says what it must hold.")
    FOLDER.mkdir(parents=True, exist_ok=True)
    files = {
        (name, run): FOLDER / f"{name.replace('/', '_')}_{run}.csv"
        for name, site in SITES.items()
        for run in range(site.runs)
    }
    left = [
        joblib.delayed(write_run)(*key, options.data.resolve(), file)
        for key, file in files.items()
        if not file.exists()
    ]
    with progress_bar("Runs", len(left), True) as advance:
        for _ in joblib.Parallel(options.jobs, return_as="generator_unordered", batch_size=1)(left):
            advance(1)
    rows = pd.concat(map(pd.read_csv, files.values()))
    rows.to_csv(ROWS_FILE, index=False, compression={"method": "gzip", "mtime": 0})
    runpy.run_module("docs.head_to_head_page", run_name="__main__")


if __name__ == "__main__":
    main()
