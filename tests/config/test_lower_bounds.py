"""`make test-lowest` gets its versions from pyproject.toml alone."""

import pytest

from tools.lowest import ROOT, constraints

PYPROJECT = (ROOT / "pyproject.toml").read_text()


def test_a_bound_is_installed_exactly_and_a_pin_is_only_a_ceiling():
    pyproject = PYPROJECT.replace("dependencies = [", 'dependencies = ["New_One>=1.2,<9",')
    found = constraints(pyproject, "new-one==8.0\nOther==3.1\n")
    assert [it for it in found if it.startswith(("new", "other"))] == ["new-one==1.2", "other<=3.1"]


def test_a_library_with_no_bound_is_refused():
    with pytest.raises(SystemExit, match="new has no lower bound"):
        constraints(PYPROJECT.replace("registry = [", 'registry = ["new",'), "")
