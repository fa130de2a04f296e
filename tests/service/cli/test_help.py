import re
import subprocess
import sys
from importlib.metadata import version

import pytest
from typer.testing import CliRunner

from handsar.cli.main import app
from support.surface.commands import every_command

COMMANDS = {" ".join(words): command for words, command in every_command()}
PYTHON_TYPE = re.compile(r"<\w[^>]*>|\b(bool|int|float|str|None|Path|Literal)\b|\b(list|tuple)\[")

LOADED_BY = """
import contextlib, sys
from handsar.cli.main import app
for words in sys.argv[1:]:
    with contextlib.suppress(SystemExit):
        app(words.split())
print(*sys.modules, file=sys.stderr)
"""


def handsar(words, **env):
    return CliRunner().invoke(app, words.split(), prog_name="handsar", env=env, catch_exceptions=False)


@pytest.mark.parametrize("words", COMMANDS)
def test_every_help_page_is_whole_and_names_no_python_type(words):
    short, long = (handsar(f"{words} {flag}", COLUMNS="80") for flag in ("-h", "--help"))
    assert (short.exit_code, short.stdout) == (0, long.stdout)
    assert short.stdout.startswith(f"Usage: handsar {words}")
    assert not PYTHON_TYPE.search(short.stdout)
    command, page = COMMANDS[words], "".join(short.stdout.split())
    for part in (command, *command.params, *getattr(command, "commands", {}).values()):
        assert "".join(part.help.partition("\n\n")[0].split()) in page
    for option in (part for part in command.params if part.param_type_name == "option"):
        assert all(flag in page for flag in (*option.opts, *option.secondary_opts))


@pytest.mark.parametrize("group", ["", "import"])
def test_a_group_alone_shows_its_help(group):
    result = handsar(group)
    assert (result.exit_code, result.stdout) == (2, handsar(f"{group} -h").stdout)


def test_the_version_is_the_packages():
    result = handsar("--version")
    assert (result.exit_code, result.stdout) == (0, f"handsar {version('handsar')}\n")


@pytest.mark.parametrize(
    ("typed", "offered"),
    [
        ("recon", ["reconstruct"]),
        ("import to", ["touchstone"]),
        ("import ti --iq", ["--iq-order"]),
        ("reconstruct scan.npz --quality f", ["fast", "fine"]),
        ("replay scan.npz --window ha", ["hann", "hamming"]),
        ("reconstruct sc", []),  # the shell then offers files
    ],
)
def test_the_shell_is_offered_commands_flags_and_choices(typed, offered):
    asked = {"COMP_WORDS": f"handsar {typed}", "COMP_CWORD": str(len(typed.split()))}
    result = handsar("", _HANDSAR_COMPLETE="complete_bash", **asked)
    assert (result.exit_code, result.stdout.split()) == (0, offered)


def test_help_and_the_version_load_nothing_slow():
    command = [sys.executable, "-c", LOADED_BY, "--version", *(f"{words} --help" for words in COMMANDS)]
    result = subprocess.run(command, capture_output=True, text=True, check=True)
    assert result.stdout.count("Usage:") == len(COMMANDS)
    assert not {"numba", "numpy", "scipy", "fastapi"} & set(result.stderr.split())
