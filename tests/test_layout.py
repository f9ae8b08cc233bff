"""A folder's listing should tell a newcomer what is in it."""

import collections

from support import ROOT

FOLDERS = ("api", "circuits", "core", "nodes", "protocols", "scenarios", "sim", "studies", "theory")
MODULES = [path for name in FOLDERS for path in (ROOT / name).rglob("[!_]*.py")]


def test_no_folder_has_over_fifteen_modules():
    assert max(collections.Counter(path.parent for path in MODULES).values()) <= 15


def test_the_tests_mirror_the_source():
    folders = {path.parent.relative_to(ROOT / "tests") for path in (ROOT / "tests").rglob("test_*.py")}
    assert [folder for folder in folders if not (ROOT / folder).is_dir()] == []
