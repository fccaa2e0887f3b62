import numba

from gpusim.kernels.jit import device
from gpusim.runner import _progress


def test_the_wait_for_a_first_result_shows_how_far_compiling_has_come(monkeypatch, capsys):
    @device
    def twice(value):
        return 2 * value

    monkeypatch.setattr(_progress, "FIRST_LINE_SECONDS", -1)
    monkeypatch.setattr(_progress, "LONGEST_SILENCE", -1)
    progress = _progress.Progress(is_shown=True)
    progress.aim(0, 1, "")
    assert "starting for" in capsys.readouterr().err
    assert numba.njit(lambda value: twice(value))(3) == 6
    progress.show()
    assert "compiling for a first run: function 1, after" in capsys.readouterr().err
