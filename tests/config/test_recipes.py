"""The recipes in docs/alerts.md do what it says, alone and together."""

import re
from itertools import permutations
from pathlib import Path

import pytest

from tests.pool.rig import Rig
from worker.config import load_settings
from worker.errors import UsageError

ROOT = Path(__file__).parents[2]
BLOCKS = re.findall(r"```(\w+)\n(.*?)```", (ROOT / "docs/alerts.md").read_text(), re.DOTALL)
FIRST, *RECIPES = [text for _, text in BLOCKS]


@pytest.fixture
def follow(tmp_path):
    def follow(*recipes, config=FIRST):
        assert config.count("[alerts]\n") == 1
        path = tmp_path / "worker.toml"
        path.write_text(config.replace("[alerts]\n", "".join(["[alerts]\n", *recipes])))
        return load_settings(path).alerts

    return follow


def test_they_go_together_in_any_order(follow):
    commented = (ROOT / "config/worker.toml").read_text().replace("# drop =", "drop =")
    assert {language for language, _ in BLOCKS} == {"toml"}
    for config in FIRST, commented:
        for recipes in permutations(RECIPES):
            old, new = map(follow(*recipes, config=config).limits, ["fraud:3", "fraud:4"])
            assert (old.reference, old.below, old.enabled, new.reference) == (0.82, 0.7, False, 0.9)


@pytest.mark.parametrize(
    ("keys", "auc", "left_open"),
    [
        ([], 0.83, {("fraud:3", "drop")}),
        (['3".reference'], 0.83, set()),
        ([], 0.74, {("fraud:3", "below"), ("fraud:3", "drop")}),
        (["below"], 0.74, {("fraud:3", "drop")}),
        (["enabled"], 0.74, set()),
        (["enabled", '4".reference'], 0.74, {("fraud:4", "drop")}),
    ],
)
def test_each_has_its_effect(follow, keys, auc, left_open):
    rig = Rig(predictions={"model": "model"}, alerts=follow())
    rig.pairs(4000, 0.92, model="fraud:3")
    rig.pairs(2000, 0.7, model="fraud:3")
    rig.restart(alerts=follow(*[it for it in RECIPES if any(key in it for key in keys)]))
    rig.pairs(3000, auc, model="fraud:3")
    rig.pairs(2000, 0.81, model="fraud:4")
    assert {(it["model"], it["alert"]) for it in rig.pool.open_alerts()} == left_open


@pytest.mark.parametrize("line", ['[alerts.models."fraud:3"]\nbelow = 0.7\n', RECIPES[0]])
def test_a_repeated_table_or_key_gets_its_remedy(follow, line):
    with pytest.raises(UsageError, match="merge this with the earlier one"):
        follow(RECIPES[0], line)
