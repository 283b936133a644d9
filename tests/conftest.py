import os
from pathlib import Path

import pytest
from hypothesis import settings

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=40, database=None)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def data():
    """The folder of real pairs, which are other people's data and not in the repository."""
    folder = Path(os.environ.get("ACBM_DATA", Path(__file__).parents[2] / "shared" / "data"))
    if not (folder / "scenes.json").is_file():
        pytest.skip("the real pairs are absent: set ACBM_DATA to their folder")
    return folder
