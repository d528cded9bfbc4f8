"""The `[alerts]` table."""

from pydantic import Field

from worker.config.section import Number, Section


class AlertSettings(Section):
    below: Number | None = Field(default=None, gt=0, lt=1)
    drop: Number | None = Field(default=None, gt=0, lt=1)
