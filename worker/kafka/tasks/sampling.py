"""Take up `join.sample` when a task starts, and say what a change of it will do."""

from typing import Final

import structlog

from worker.clock import Clock
from worker.config.settings import JoinSettings
from worker.core.record import LABEL
from worker.core.sampling import Sampling
from worker.logs import RateLimit

_LOWERED: Final = "predictions that are already waiting still get their labels"
_RAISED: Final = "for join.max_delay, labels whose predictions were not kept count as expired"

log = structlog.get_logger()

_notices = RateLimit(60)


def resume_sampling(
    settings: JoinSettings, side: int, stored: Sampling | None, clock: Clock
) -> Sampling:
    """`stored` is None for an input partition that the group has never read."""
    if stored is None:
        return Sampling.steady(settings.sample)
    if side == LABEL and stored.share != settings.sample and _notices.allows():
        effect = _LOWERED if settings.sample < stored.share else _RAISED
        log.info("join.sample changed", before=stored.share, now=settings.sample, effect=effect)
    return stored.resumed(settings, side, clock.epoch_ms())
