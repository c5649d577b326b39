import shlex

import pytest

from vi2d.cli import _parser, main
from vi2d.cli.help_texts import COMMANDS, KEYS
from vi2d.runs.compose import compose
from vi2d.runs.keys import flatten


@pytest.mark.parametrize("name", COMMANDS)
def test_a_commands_help_shows_examples_that_it_accepts(name, capsys):
    with pytest.raises(SystemExit, match="0"):
        main([name, "--help"])
    printed = capsys.readouterr().out
    assert COMMANDS[name].examples
    for example in COMMANDS[name].examples.values():
        assert example in printed
        words = shlex.split(example.partition("vi2d ")[2].partition(" < ")[0])
        options, late = _parser().parse_known_args(words)
        assert options.command == name
        assert [word for word in late if "=" not in word] == []


def test_the_keys_in_the_help_exist():
    known = {key for task in ("forecast", "anomaly") for key in flatten(compose({"task": task}).to_dict())}
    named = {key.partition("=")[0] for key in KEYS if key.startswith(("data.", "task.", "train."))}
    assert named
    assert named <= known
