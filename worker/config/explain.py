"""Say in plain words what is wrong with a config. No value is repeated: any could be a secret."""

import re
from difflib import get_close_matches
from typing import Any, Final, get_args, get_origin

from pydantic_core import ErrorDetails

from worker.config.settings import Settings

_TABLE: Final = "must be a table"
_WHOLE_NUMBER: Final = "must be a whole number"
_PLAIN_WORDS: Final = {
    "missing": "must be set",
    "model_type": _TABLE,
    "dict_type": _TABLE,
    "string_type": "must be text in quotes",
    "bool_type": "must be true or false",
    "bool_parsing": "must be true or false",
    "int_type": _WHOLE_NUMBER,
    "int_parsing": _WHOLE_NUMBER,
    "int_from_float": _WHOLE_NUMBER,
    "float_type": "must be a number",
    "float_parsing": "must be a number, such as 0.5",
    "too_short": "must have at least one valid value",
    "string_too_short": "must not be empty",
}


def explain_error(error: ErrorDetails) -> str:
    """One validation error as "key: what it must be"."""
    names = [name for name in error["loc"] if isinstance(name, str) and name != "[key]"]
    key = ".".join(name if name.isprintable() else repr(name) for name in names)
    if error["type"] == "extra_forbidden":
        return f"unknown key {key} ({_suggest(names)})"
    message = _PLAIN_WORDS.get(error["type"]) or re.sub(
        r"^(Input|String|Value) should", "must", error["msg"].removeprefix("Value error, ")
    )
    return f"{key}: {message}" if key else message


def explain_syntax(error: ValueError, text: str) -> str:
    """A TOML parser's error, with the likely cause where the line shows one."""
    message = f"not valid TOML: {error}"
    place = re.search(r"at line (\d+)", str(error))
    line = text.split("\n")[int(place[1]) - 1] if place else text.rpartition("\n")[2]
    if re.match("Cannot (declare|redefine|overwrite)", str(error)):
        return f"{message}; a table or a key may appear once, so merge this with the earlier one"
    for pattern, cause in [
        ("[\u201c\u201d\u2018\u2019\u201e]", 'use straight quotes (") instead of curly ones'),
        ("[\u00a0\u200b\u202f\u3000\ufeff]", "the line holds an invisible character, so retype it"),
        ("^```", "remove the lines of backquotes, which are Markdown"),
        (r'=\s*"[^"]*\\', "put text with backslashes in 'single quotes'"),
        (r"=\s*(True|False|TRUE|FALSE)\b", "write true and false in lower case"),
        (r"=\s*[0-9]+,[0-9]", "write numbers with a decimal point and no commas"),
        (r"""=\s*(?!true|false)[^\s"'\[{]*[A-Za-z@]""", "put text and durations in quotes"),
        (r"""^\s*(\{|"?[\w.]+"?\s*:)""", "write key = value; this is not YAML or JSON"),
    ]:
        if re.search(pattern, line[:1000]):
            return f"{message}; {cause}"
    return message


def _suggest(names: list[str]) -> str:
    *parents, unknown = names
    section: Any = Settings
    for parent in parents:
        if get_origin(section) is dict:  # `parent` is the name of one of its tables
            section = get_args(section)[1]
        else:
            section = section.model_fields[parent].annotation
    wanted = re.sub(r"[-.\s]", "_", unknown.lower())
    prefix = "".join(f"{parent}." for parent in parents)
    tables: dict[str, Any] = {name: f.annotation for name, f in Settings.model_fields.items()}
    elsewhere = [
        f"{name}.{wanted}"
        for name, table in tables.items()
        if wanted in getattr(table, "model_fields", ())
    ]
    near = get_close_matches(wanted, section.model_fields, n=1, cutoff=0.8 if elsewhere else 0.6)
    if candidates := [prefix + name for name in near] or elsewhere:
        return f"did you mean {' or '.join(candidates)}?"
    known = f"the keys here are {', '.join(section.model_fields)}"
    return f"{known}, and a client's own go in {prefix}client" if "client" in known else known
