"""Runs a test that takes `backend` on each of the three."""

import pytest


@pytest.fixture(params=["cpu", "cuda", "numpy"])
def backend(request):
    return request.getfixturevalue(request.param)
