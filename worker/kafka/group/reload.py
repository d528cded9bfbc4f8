"""Take up changes to the config's `[alerts]`, `[notify]` and `[comparisons]` as a worker runs."""

from contextlib import suppress
from pathlib import Path
from typing import Final

import structlog
from pydantic import ValidationError

from worker.clock import SYSTEM_CLOCK, Clock
from worker.config import Settings, load_settings
from worker.config.explain import explain_error
from worker.errors import UsageError
from worker.logs import RateLimit

_RELOADED: Final = ("alerts", "notify", "comparisons")
_LOOK_S: Final = 1.0

log = structlog.get_logger()


class ConfigWatch:
    """The config file, read again when it is asked for, or has changed and then stayed as it is.

    `ask` may be called from a signal handler. `is_refused` is of the last reading.
    """

    def __init__(self, path: Path | None, clock: Clock = SYSTEM_CLOCK) -> None:
        self._path = path
        self._seen = self._read = self._version()
        self.at_start = load_settings(path)
        self.is_refused = self._is_asked = False
        self._looks = RateLimit(_LOOK_S, clock)

    def ask(self) -> None:
        self._is_asked = True

    def changed(self, running: Settings) -> Settings | None:
        """The settings to go on with, if they differ."""
        if not (self._is_asked or self._has_changed()):
            return None
        self._is_asked, self._read = False, self._version()
        try:
            wanted = self._load()
            taken = {name: getattr(wanted, name) for name in _RELOADED}
            settings = Settings.model_validate(dict(running) | taken)
        except (UsageError, ValidationError) as error:
            cause = str(error)
            if isinstance(error, ValidationError):
                cause = f"{explain_error(error.errors()[0])}, which takes a restart"
            log.error("config refused, so the old settings stay", cause=cause)
            self.is_refused = True
            return None
        self.is_refused = False
        tables = _differences(running, settings)
        log.info("config reloaded", changed=tables)
        if others := [it for it in _differences(self.at_start, wanted) if it not in _RELOADED]:
            log.warning("these tables change only with a restart", tables=others)
        return settings if tables else None

    def _load(self) -> Settings:
        """A pipe, or a file that is being written anew, would read as all the defaults."""
        if self._path and not (self._read and self._read[-1]):
            raise UsageError(f"{self._path} is empty, is missing or is not a regular file")
        return load_settings(self._path)

    def _has_changed(self) -> bool:
        if not self._looks.allows():
            return False
        before, self._seen = self._seen, self._version()
        return self._seen == before != self._read

    def _version(self) -> tuple[int, int, int] | None:
        """By any link's target, since Kubernetes updates a ConfigMap by moving a link."""
        with suppress(OSError):
            if self._path and self._path.is_file():
                facts = self._path.stat()
                return facts.st_ino, facts.st_ctime_ns, facts.st_size
        return None


def _differences(old: Settings, new: Settings) -> list[str]:
    before, after = old.model_dump(), new.model_dump()
    return [name for name in before if before[name] != after[name]]
