import os
from pathlib import Path

import pytest


@pytest.fixture(scope="session")
def real_data():
    """The folder of real data sets. CI allows no skip for want of it."""
    folder = os.environ.get("FIRMSIM_DATA")
    if folder and (Path(folder) / "manufacturing2017").is_dir():
        return Path(folder).resolve()
    reason = "real data not found: set FIRMSIM_DATA to the folder of data sets"
    if os.environ.get("FIRMSIM_REQUIRE_DATA"):
        pytest.fail(reason)
    pytest.skip(reason)
