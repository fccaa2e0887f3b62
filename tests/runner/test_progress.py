import numba

from gpusim.execution import Progress
from gpusim.kernels.jit import device


def test_the_wait_for_a_first_result_shows_how_far_compiling_has_come(clock, capsys):
    @device
    def twice(value):
        return 2 * value

    progress = Progress(is_shown=True)
    clock.sleep(6)
    progress.aim(0, 1, "")
    assert "starting for" in capsys.readouterr().err
    assert numba.njit(lambda value: twice(value))(3) == 6
    clock.sleep(6)
    progress.show()
    assert "compiling for a first run: function 1, after" in capsys.readouterr().err
