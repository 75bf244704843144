import pytest
from hypothesis import settings

from rarequeue import _core

settings.register_profile("quick", max_examples=40, derandomize=True, deadline=None, database=None)
settings.load_profile("quick")
pytest.register_assert_rewrite("checks")


@pytest.fixture(params=_core.available_kernels())
def kernel(request, monkeypatch):
    """Runs the test on each kernel that this machine has."""
    monkeypatch.setenv("RAREQUEUE_KERNEL", request.param)
    return request.param
