"""Whether the worker could write its state directory, found out without creating it."""

import os
import tempfile
from pathlib import Path

from worker.check.remark import Remark, error
from worker.config import Settings
from worker.state.directory import group_directory


def findings(settings: Settings) -> list[Remark]:
    first = group_directory(settings.state.dir, settings.kafka.group_id).absolute() / "worker-0"
    try:
        _try_writing(first)
    except OSError as failure:
        text = f"The state directory {settings.state.dir} cannot be written: {failure.strerror}."
        advice = "Point state.dir at a writable disk, or run the check where the worker will run."
        return [error(text, advice)]
    return []


def _try_writing(directory: Path) -> None:
    """Permissions alone would miss a read-only or full disk, and a file that is in the way."""
    nearest = next(path for path in (directory, *directory.parents) if os.path.lexists(path))
    with tempfile.TemporaryFile(dir=nearest, buffering=0) as file:
        file.write(b"\0")
    if (lock := directory / "lock").exists():  # perhaps left by another user
        lock.open("a").close()
