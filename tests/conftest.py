from pathlib import Path

import pytest
from hypothesis import settings

from qdds.kernels import time_budget

# Tests are of the compiled kernels, unless they start a process of their own.
time_budget.waive()

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=20, database=None)
settings.load_profile("seeded")

SHARED = Path(__file__).resolve().parents[2] / "shared"


@pytest.fixture(scope="session")
def shared():
    """The folder of reference problems beside the checkout."""
    if not SHARED.is_dir():
        pytest.skip("../shared is absent")
    return SHARED
