from tests.support.store_fixtures import small_blocks, stand_in
from tests.support.stores import clock

__all__ = ["clock", "small_blocks", "stand_in"]
