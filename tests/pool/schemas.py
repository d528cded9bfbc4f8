"""Hold messages to the published JSON Schemas."""

import json
from pathlib import Path

from jsonschema import Draft202012Validator

DOCS = Path(__file__).parents[2] / "docs"


def load(name):
    """Subscribers must allow for new fields, but our own output may have no undocumented one."""
    schema = json.loads((DOCS / "schemas" / f"{name}.schema.json").read_text())
    Draft202012Validator.check_schema(schema)
    for part in (schema, *(schema["properties"].get(key, {}) for key in ("join", "coverage"))):
        part["additionalProperties"] = False
    return Draft202012Validator(schema)


UPDATE, ALERT = load("update"), load("alert")
