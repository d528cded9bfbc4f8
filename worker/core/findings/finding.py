"""A finding: something in the data that makes the AUC mislead, and the setting that mends it."""

from typing import NamedTuple


class Finding(NamedTuple):
    """One misleading thing in the data, with its remedy.

    `kind` is stable, for programs to match on. The sentences are for people.
    """

    kind: str
    setting: str
    text: str
    advice: str

    def log_fields(self) -> dict[str, str]:
        """What goes with `text` in a log line."""
        return {"finding": self.kind, "setting": self.setting, "remedy": self.advice}
