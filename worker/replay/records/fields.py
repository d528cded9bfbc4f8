"""Point the settings of one side at the columns of a table.

The result is a copy of the settings whose paths name real columns, so the worker's own decoder
reads the rows, and its reasons name the columns as the file spells them.
"""

import re
from typing import Any, Final

from worker.config import Settings
from worker.config.load import ENVIRONMENT_PREFIX
from worker.errors import UsageError
from worker.replay.tables.columns import Column, list_names, matching_columns
from worker.replay.tables.table import InputTable, Use

_USES: Final = {
    "time": Use.TIME,
    "score": Use.NUMBER,
    "weight": Use.NUMBER,
    "label": Use.LABEL,
    "predicted_class": Use.LABEL,
}
_FRACTION: Final = re.compile(r"-?[0-9]*[.,][0-9]+([eE]-?[0-9]+)?")


class Fields:
    """One table's columns, as the settings' paths find them. `uses` has those found so far."""

    def __init__(self, table: InputTable) -> None:
        self.table = table
        self.uses: dict[str, Use] = {}

    def find(self, path: str) -> Column | None:
        found = matching_columns(path, self.table.columns)
        found = found or matching_columns(path, list(self.table.constants))
        if len(found) > 1:
            names = list_names([column.name for column in found])
            raise UsageError(
                f"{self.table.name}: {path!r} could be any of the columns {names}; "
                "rename or remove all but one"
            )
        return found[0] if found else None

    def bind(self, setting: str, path: str, use: Use) -> str:
        """The path of the column that `path` means."""
        column = self.find(path)
        if column is not None:
            if column.name not in self.table.constants:
                self.uses.setdefault(column.name, Use.TEXT if column.steps else use)
            return column.path
        if self.table.declares_columns:
            raise self.missing(setting, path)
        return path

    def missing(self, setting: str, path: str) -> UsageError:
        variable = ENVIRONMENT_PREFIX + setting.upper().replace(".", "__")
        advice = f"set {setting} to the right one, in --config or as {variable}"
        columns = self.table.columns
        if fractions := [at for at, name in enumerate(columns) if _FRACTION.fullmatch(name)]:
            advice = (
                "if it has no header, name the columns by position, counting from 0, as in "
                f'predictions.score = "[{fractions[0]}]"'
            )
        elif len(columns) == 1 and self.table.place == "line":
            advice = "separate the fields by commas, semicolons or tabs, under a header line"
        return UsageError(
            f"{self.table.name} has no column {path!r}, only {list_names(columns)}; {advice}"
        )

    def for_side(self, settings: Settings, title: str, id_path: str) -> Settings:
        """`title` is "predictions" or "labels"."""
        side = getattr(settings, title)
        paths: dict[str, Any] = {"id": id_path}
        for key, path in side.paths():
            if key == "id":
                continue
            holds_all = key == "score" and side.classes and isinstance(side.score, str)
            use = Use.TEXT if holds_all else _USES.get(key, Use.TEXT)
            bound = self.bind(f"{title}.{key}", path, use)
            if key in ("filter", "censored"):
                paths.setdefault(key, {})[bound] = getattr(side, key)[path]
            elif isinstance(getattr(side, key, None), tuple):
                paths[key] = (*paths.get(key, ()), bound)
            elif key.startswith("segments."):
                paths.setdefault("segments", {})[key.partition(".")[2]] = bound
            else:
                paths[key] = bound
        return settings.model_copy(update={title: side.model_copy(update=paths)})
