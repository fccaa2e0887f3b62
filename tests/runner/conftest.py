from tests.support.store_fixtures import small_blocks, stand_in

__all__ = ["small_blocks", "stand_in"]
