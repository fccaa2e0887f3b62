"""Fixtures for the tests of the store and of the runner."""

import pytest

from gpusim import backends
from gpusim.store import _layout
from tests.support.stores import StandIn


@pytest.fixture
def stand_in(monkeypatch):
    """The backend that every run in this process gets."""
    backend = StandIn()
    monkeypatch.setattr(backends, "create_backend", lambda name, threads: backend)
    return backend


@pytest.fixture
def small_blocks(monkeypatch):
    """Tiny scans then have several blocks and windows, and the tiniest points share them."""
    monkeypatch.setattr(_layout, "CHUNK_REPLICAS", 10)
    monkeypatch.setattr(_layout, "CHUNK_SAMPLES", 4)
    monkeypatch.setattr(_layout, "SHARED_REPLICAS", 9)
