"""Programs written against release 0.1.0 keep working."""

import subprocess
import sys
from importlib import import_module

import pytest

from handsar_devices.aliases import MOVED_MODULES
from support import surface
from support.paths import ROOT

RELEASED = surface.from_text((ROOT / "tests/fixtures/released-0.1.0.txt").read_text())
ONE_OLD_PATH_IN_EACH_PACKAGE = {path.rpartition(".")[0]: path for path in sorted(MOVED_MODULES, reverse=True)}

FIRST_IMPORT = """
import sys
import {old} as old
from {package} import {name} as from_package
import {new} as new
assert old is from_package is new is sys.modules["{old}"]
assert new.__name__ == new.__spec__.name == "{new}"
modules = {{module for path, module in sys.modules.items() if path.startswith("handsar")}}
assert len(modules) == len({{module.__file__ for module in modules}}), "a file was loaded twice"
"""


def test_all_that_was_released_is_still_there():
    found = surface.breaks(RELEASED, surface.describe())
    assert not found, "\n".join(found)


@pytest.mark.parametrize(
    ("change", "found"),
    [
        ({"handsar.load() > strict": ["keyword", "default False"]}, []),
        ({"handsar.load() > path": ["position 1", "keyword", "default None"]}, []),
        ({"handsar.new()": [], "handsar.new() > path": ["required"]}, []),
        ({"answer of GET /api/health": ["uptime_s", "status"]}, []),
        ({"answer of GET /api/health": ["state"]}, ["answer of GET /api/health lost: status"]),
        ({"handsar.load() > path": ["position 2", "keyword"]}, ["handsar.load() > path lost: position 1"]),
        ({"handsar.load() > strict": ["keyword", "required"]}, ["handsar.load() > strict is now required"]),
        ({"handsar demo > --port": ["a value", "required"]}, ["handsar demo > --port is now required"]),
        ({"handsar demo > --port": None}, ["handsar demo > --port is gone"]),
    ],
)
def test_additions_pass_and_other_changes_do_not(change, found):
    today = {subject: facts for subject, facts in (RELEASED | change).items() if facts is not None}
    assert surface.breaks(RELEASED, today) == found


def test_an_old_path_gives_the_very_module_that_moved_and_hides_no_other():
    for old, new in MOVED_MODULES.items():
        assert import_module(old) is import_module(new), old
        assert not [*ROOT.glob(f"*/{old.replace('.', '/')}.py"), *ROOT.glob(f"*/{old.replace('.', '/')}/__init__.py")]


@pytest.mark.parametrize(("package", "old"), ONE_OLD_PATH_IN_EACH_PACKAGE.items())
def test_an_old_path_may_be_the_first_import(package, old):
    program = FIRST_IMPORT.format(old=old, new=MOVED_MODULES[old], package=package, name=old.rpartition(".")[2])
    subprocess.run([sys.executable, "-W", "error::ImportWarning", "-c", program], check=True)
