"""Read the settings: defaults, then the TOML file, then `AUC_WORKER__TABLE__KEY` variables.

Whatever is wrong becomes one line that names the file or variable, the key and the fix.
"""

import json
import os
import re
import tomllib
from collections.abc import Mapping
from pathlib import Path
from typing import Any, Final

from pydantic import ValidationError

from worker.config.explain import explain_error, explain_syntax
from worker.config.section import as_flat_table
from worker.config.settings import Settings
from worker.config.user_code import look_beside
from worker.errors import UsageError

ENVIRONMENT_PREFIX: Final = "AUC_WORKER__"
MAX_FILE_BYTES: Final = 1 << 20

_MAX_ERRORS_SHOWN: Final = 3


def load_settings(path: Path | None) -> Settings:
    """Raises UsageError. With no path, only the environment changes the defaults."""
    tables = _read_file(path) if path else {}
    if path:
        look_beside(path)
    variables = _override(tables, os.environ)
    try:
        return Settings.model_validate(tables)
    except ValidationError as failure:
        errors = failure.errors()
    # Raised outside the handler, so that no traceback carries the values along.
    problems = []
    for error in errors[:_MAX_ERRORS_SHOWN]:
        place = error["loc"]
        origin = variables.get(place[:2]) or variables.get(place[:1]) or path or "settings"
        problems.append((origin, explain_error(error)))
    line = "; ".join(
        problem if index and origin == problems[index - 1][0] else f"{origin}: {problem}"
        for index, (origin, problem) in enumerate(problems)
    )
    more = len(errors) - len(problems)
    raise UsageError(f"{line}; and {more} more" if more else line)


def _read_file(path: Path) -> dict[str, Any]:
    try:
        with path.open("rb") as file:
            data = file.read(MAX_FILE_BYTES + 1)
    except OSError as error:
        raise UsageError(f"cannot read the config file {path}: {error.strerror}") from None
    if len(data) > MAX_FILE_BYTES:
        raise UsageError(f"{path} is over 1 MiB, so it is not a config file")
    try:
        text = re.sub(r"\r\n?", "\n", data.decode(json.detect_encoding(data)))
        return tomllib.loads(text)
    except UnicodeDecodeError as error:
        line = error.object[: error.start].decode(error.encoding).count("\n") + 1
        raise UsageError(f"{path}: line {line} is not valid text; save the file as UTF-8") from None
    except ValueError as error:
        raise UsageError(f"{path}: {explain_syntax(error, text)}") from None
    except RecursionError:
        raise UsageError(f"{path}: its lists or tables are nested too deeply") from None


def _override(tables: dict[str, Any], environment: Mapping[str, str]) -> dict[object, str]:
    """Apply the variables, and return which of them set each (table, key)."""
    variables: dict[object, str] = {}
    for variable, value in sorted(environment.items()):
        if not variable.upper().startswith(ENVIRONMENT_PREFIX):
            continue
        names = variable[len(ENVIRONMENT_PREFIX) :].split("__")
        if len(names) < 2:
            raise UsageError(f"{variable}: name a table and a key, as in AUC_WORKER__WINDOW__SIZE")
        section, key = names[0].lower(), names[1].lower()
        variables[section, key] = variable
        if section not in Settings.model_fields:
            variables[(section,)] = variable
        target = tables.setdefault(section, {})
        if not isinstance(target, dict):
            continue  # the file is wrong, which validation will say
        if len(names) > 2:
            try:
                target[key] = entries = as_flat_table(target.get(key, {}))
            except ValueError as error:
                raise UsageError(f"{variable}: {section}.{key} {error}") from None
            target, key = entries, _entry_name(key, ".".join(names[2:]))
        if value:
            target[key] = value
        else:
            target.pop(key, None)
    return variables


def _entry_name(table: str, name: str) -> str:
    """A shell allows no dots in a variable's name, so a client's SASL_PASSWORD is sasl.password."""
    if table not in ("client", "topic_config"):
        return name.lower() if name.isupper() else name
    name = name.lower()
    return name if name == "log_level" else name.replace("_", ".")
