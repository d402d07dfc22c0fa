import os
from pathlib import Path

import pytest
from hypothesis import settings

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=50, database=None)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def data():
    return Path(__file__).parent / "data"


@pytest.fixture(scope="session")
def public_networks():
    folder = os.environ.get("PUMPFLEX_NETWORKS")
    if not folder or not Path(folder).is_dir():
        pytest.skip("PUMPFLEX_NETWORKS does not name a folder of public networks")
    return Path(folder).resolve()
