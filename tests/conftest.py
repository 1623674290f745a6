import gc
import os

import pytest

from metasizer.cli import main

# The tests run on every core already. NumPy, which reads these, has not been imported yet.
os.environ |= {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}
# Numba and Matplotlib make many objects, and collecting them at the default rate takes much of the time.
gc.set_threshold(50_000, 20, 100)


@pytest.fixture(autouse=True, scope="session")
def own_cache(tmp_path_factory):
    """Tests neither read nor fill the user's cache of bounds."""
    os.environ["METASIZER_CACHE"] = str(tmp_path_factory.mktemp("cache"))


@pytest.fixture
def cli(capsys):
    """Run a command in this process, and check its exit status. Returns what it printed."""

    def run(*arguments, status=0):
        capsys.readouterr()
        with pytest.raises(SystemExit) as stop:
            main([str(argument) for argument in arguments])
        printed = capsys.readouterr()
        assert (stop.value.code or 0) == status, printed.err
        return printed

    return run
