import re

import pytest

from gpusim import cli
from gpusim.model import KEYS


def help_of(capsys, *command):
    with pytest.raises(SystemExit, match="0"):
        cli.main([*command, "--help"])
    return capsys.readouterr().out


def test_no_command_s_summary_is_cut_off(capsys):
    listing = help_of(capsys).partition("Commands:")[2]
    assert re.findall(r"^  (\w+)", listing, re.MULTILINE) == list(cli.COMMANDS)
    assert "..." not in listing


@pytest.mark.parametrize("command", cli.COMMANDS)
def test_a_command_that_takes_keys_lists_them(capsys, command):
    text = help_of(capsys, command)
    listed = re.findall(r"^  (\w+)  ", text.partition("Keys for")[2], re.MULTILINE)
    assert sorted(listed) == (sorted(KEYS) if "--set" in text else [])
    assert "<bound" not in text
