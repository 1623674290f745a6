import os

import pytest


@pytest.fixture(autouse=True, scope="session")
def own_cache(tmp_path_factory):
    """Tests neither read nor fill the user's cache of bounds."""
    os.environ["METASIZER_CACHE"] = str(tmp_path_factory.mktemp("cache"))
