"""The table of rules: what follows from it, and what it takes to add to it."""

import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import worker
from tests.pool import alert_schema
from tests.pool.schemas import DOCS
from worker.core.pool.rules.table import RULES

HERE = Path(__file__).parent


def insert(path, before, text):
    source = path.read_text()
    assert source.count(before) == 1
    path.write_text(source.replace(before, text + before))


@pytest.mark.parametrize(
    ("name", "beside"), [("one_sided", "    sudden_drop: "), ("busy", "    match_drop: ")]
)
def test_a_rule_takes_one_file_its_place_in_the_table_and_its_key(name, beside, tmp_path):
    source = shutil.copytree(Path(worker.__file__).parent, tmp_path / "worker")
    rules = source / "core/pool/rules"
    shutil.copy(HERE / "added" / f"{name}.py", rules)
    insert(rules / "table.py", "_RULES: ", f"from worker.core.pool.rules.{name} import AddedRule\n")
    insert(rules / "table.py", "    MatchRateRule,", "    AddedRule,\n")
    insert(source / "config/alerts.py", beside, f"    {name}: _Limit | None = None\n")
    result = subprocess.run(
        [sys.executable, "-m", "tests.pool.added.life", name],
        cwd=tmp_path,
        env=os.environ | {"PYTHONPATH": str(HERE.parents[1])},
        capture_output=True,
        text=True,
    )
    assert result.returncode == 0, result.stderr


def test_the_schema_names_every_rule():
    assert alert_schema.PATH.read_text() == alert_schema.generated(), alert_schema.__doc__


def test_the_docs_list_every_rule():
    listed = re.findall(r"(?m)^\| \[`(\w+)`\]", (DOCS / "alerts.md").read_text())
    assert sorted(listed) == sorted(RULES)
