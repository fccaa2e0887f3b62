import pytest


@pytest.fixture(params=["cpu", "cuda", "numpy"])
def backend(request):
    return request.getfixturevalue(request.param)
