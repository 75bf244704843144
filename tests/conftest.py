import pytest
from hypothesis import settings

from rarequeue import _core

settings.register_profile("quick", max_examples=40, derandomize=True, deadline=None, database=None)
settings.load_profile("quick")
pytest.register_assert_rewrite("checks")


# The portable kernel of AVX-512's width stands in for that one, where the processor lacks it.
KERNELS = _core.available_kernels()
KERNELS = [name for name in KERNELS if name != "portable8" or "avx512" not in KERNELS]


@pytest.fixture(params=KERNELS)
def kernel(request, monkeypatch):
    """Runs the test on each kernel that this machine has."""
    monkeypatch.setenv("RAREQUEUE_KERNEL", request.param)
    return request.param
