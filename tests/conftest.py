import os
from pathlib import Path

import numpy as np
import pytest
from hypothesis import settings

from benchmarks.plain_epanet import replay

os.environ.setdefault("LOKY_MAX_CPU_COUNT", "1")  # utilities plan in worker processes only where a test asks for it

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


@pytest.fixture(scope="session", autouse=True)
def own_cache(tmp_path_factory):
    os.environ["PUMPFLEX_CACHE"] = str(tmp_path_factory.getbasetemp().parent / "pumpflex-cache")


@pytest.fixture
def town(data, tmp_path):
    """Writes the small town network with some text replaced, and returns the file."""

    def write(*replacements, name="town.inp"):
        text = (data / "networks" / "town.inp").read_text()
        for old, new in replacements:
            assert old in text
            text = text.replace(old, new)
        (tmp_path / name).write_text(text, encoding="utf-8")
        return tmp_path / name

    return write


@pytest.fixture
def assert_replays(tmp_path):
    """Checks a result against plain EPANET's run of its replay.inp, and returns that run."""

    def check(result):
        plain = replay(result.save(tmp_path / "replayed", force=True) / "replay.inp")
        assert plain.step_kwh.sum() == pytest.approx(result.summary["energy_kwh"], rel=1e-4)
        ends_s = (1 + np.arange(result.summary["slots"])) * result.summary["slot_s"]
        np.testing.assert_allclose(plain.level_at(ends_s), result.data["tank_level_end_m"], atol=0.002)
        return plain

    return check


def pytest_collection_modifyitems(items):
    """The slowest file goes first, so that no worker is left with it at the end."""
    items.sort(key=lambda item: item.path.name != "test_docs.py")
