"""What the study's rows show."""

from pathlib import Path

ROOT = Path(__file__).resolve().parents[2]
ROWS_FILE = ROOT / "docs" / "head-to-head.csv.gz"
