"""`python -m tests.pool.alert_schema` writes the table of rules into the alerts' JSON Schema."""

import re

from tests.pool.schemas import DOCS
from worker.core.pool.rules.table import RULES

PATH = DOCS / "schemas" / "alert.schema.json"


def generated():
    """The schema's text, with the name of every rule."""
    names = ",\n".join(f'        "{name}"' for name in RULES)
    before, _, after = re.split(r'(?<="alert": \{\n      "enum": )(\[[^]]*])', PATH.read_text())
    return f"{before}[\n{names}\n      ]{after}"


if __name__ == "__main__":
    PATH.write_text(generated())
