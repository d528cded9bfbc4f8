"""The updates' schema, held to the table of metrics. Run as a module, this brings it up to date."""

import inspect
import json
import math
import re
from pathlib import Path

from worker.core.metrics import METRICS

PATH = Path(__file__).parents[2] / "docs/schemas/update.schema.json"
DIRECTIONS = {True: "More is better.", False: "Less is better.", None: ""}


def entry_of(metric):
    words = f"{metric.help}. {inspect.getdoc(metric)} {DIRECTIONS[metric.bigger_is_better]}"
    entry = {"description": " ".join(words.split()), "type": ["number", "null"]}
    ends = zip(("minimum", "maximum"), metric.range, strict=True)
    entry |= {key: end for key, end in ends if math.isfinite(end)}
    lines = ",\n".join(f'      "{key}": {json.dumps(value)}' for key, value in entry.items())
    return f'    "{metric.name}": {{\n{lines}\n    }},\n'


def regenerated():
    """The file, with the table's metrics between `negatives` and `join`."""
    around = r'(.*?\n    "negatives": [^\n]*\n).*?(^    "join": \{.*)'
    before, after = re.fullmatch(around, PATH.read_text(), re.S | re.M).groups()
    return before + "".join(map(entry_of, METRICS)) + after


def test_it_has_the_metrics_of_the_table():
    assert PATH.read_text() == regenerated(), "run `python -m tests.metrics.test_schema`"


def test_no_metric_takes_the_name_of_another_field():
    fields = dict(json.loads(regenerated(), object_pairs_hook=list))["properties"]
    assert len(fields) == len(dict(fields))


if __name__ == "__main__":
    PATH.write_text(regenerated())
