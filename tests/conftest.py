import os
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

_UNTIMED = {"deadline": None, "database": None, "suppress_health_check": list(HealthCheck)}
settings.register_profile("quick", max_examples=40, derandomize=True, **_UNTIMED)
settings.register_profile("long", max_examples=3000, **_UNTIMED)
settings.load_profile("quick")


@pytest.fixture(scope="session")
def data():
    """The folder of public test files, with `matrices/`, `formats/` and `SOURCES.tsv`."""
    folder = os.environ.get("FPSTAB_TEST_DATA")
    if not folder:
        pytest.skip("FPSTAB_TEST_DATA does not name a folder of public test matrices")
    return Path(folder)
