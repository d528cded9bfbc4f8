"""Point the settings of one side at the columns of a table.

The result is a copy of the settings whose paths name real columns, so the worker's own decoder
reads the rows, and its reasons name the columns as the file spells them.
"""

from typing import Any

from worker.config import Settings
from worker.config.inputs import InputSettings
from worker.config.load import ENVIRONMENT_PREFIX
from worker.errors import UsageError
from worker.replay.columns import Column, list_names, matching_columns
from worker.replay.table import Table, Use


class Fields:
    """Collects in `uses` the columns that the settings bound so far need."""

    def __init__(self, table: Table) -> None:
        self._table = table
        self.uses: dict[str, Use] = {}

    def find(self, path: str) -> Column | None:
        found = matching_columns(path, self._table.columns)
        if len(found) > 1:
            names = list_names([column.name for column in found])
            raise UsageError(
                f"{self._table.source.name}: {path!r} could be any of the columns {names}; "
                "rename or remove all but one"
            )
        return found[0] if found else None

    def bind(self, setting: str, path: str, use: Use) -> str:
        """The path of the column that `path` means."""
        column = self.find(path)
        if column is not None:
            self.uses.setdefault(column.name, Use.TEXT if column.steps else use)
            return column.path
        if self._table.declares_columns:
            raise self.missing(setting, path)
        return path

    def missing(self, setting: str, path: str) -> UsageError:
        variable = ENVIRONMENT_PREFIX + setting.upper().replace(".", "__")
        advice = f"set {setting} to the right one, in --config or as {variable}"
        if len(self._table.columns) == 1 and self._table.place == "line":
            advice = "separate the fields by commas, semicolons or tabs, under a header line"
        return UsageError(
            f"{self._table.source.name} has no column {path!r}, only "
            f"{list_names(self._table.columns)}; {advice}"
        )

    def for_predictions(self, settings: Settings, id_path: str) -> Settings:
        side = settings.predictions
        paths = self._common("predictions", side, id_path)
        paths["score"] = self.bind("predictions.score", side.score, Use.NUMBER)
        if side.weight:
            paths["weight"] = self.bind("predictions.weight", side.weight, Use.NUMBER)
        if side.model:
            paths["model"] = tuple(
                self.bind("predictions.model", path, Use.TEXT) for path in side.model
            )
        paths["segments"] = {
            name: self.bind(f"predictions.segments.{name}", path, Use.TEXT)
            for name, path in side.segments.items()
        }
        return settings.model_copy(update={"predictions": side.model_copy(update=paths)})

    def for_labels(self, settings: Settings, id_path: str) -> Settings:
        side = settings.labels
        paths = self._common("labels", side, id_path)
        if not side.all_positive:
            paths["label"] = self.bind("labels.label", side.label, Use.LABEL)
        return settings.model_copy(update={"labels": side.model_copy(update=paths)})

    def _common(self, table: str, side: InputSettings, id_path: str) -> dict[str, Any]:
        return {
            "id": id_path,
            "time": side.time and self.bind(f"{table}.time", side.time, Use.TIME),
            "filter": {
                self.bind(f"{table}.filter", path, Use.TEXT): values
                for path, values in side.filter.items()
            },
        }
