"""The share of IDs that one input partition keeps, also while `join.sample` changes.

The IDs between the two shares could have one half kept and the other dropped. A prediction that
lost its label in that way would expire, or count as a negative. So for a while:

    lowered   their labels go on as probes, which the join takes if a prediction is waiting
    raised    with `on_timeout = "negative"`, their predictions are kept only if dated after the
              change, since the labels of earlier ones may have been dropped already
"""

from typing import NamedTuple

from worker.config.settings import JoinSettings
from worker.core.record import LABEL


class Sampling(NamedTuple):
    """The share of IDs that is kept. `former` differs from it while a change is under way.

    `changed_ms` is later than any record that was read under the former share.
    """

    share: float = 1.0
    former: float = 1.0
    changed_ms: int = 0

    @classmethod
    def steady(cls, share: float) -> "Sampling":
        return cls(share, share)

    def resumed(self, settings: JoinSettings, side: int, now_ms: int) -> "Sampling":
        """What a stored one becomes under these settings."""
        share = settings.sample
        if share == self.share:
            return self
        if side == LABEL:
            former = max(self.share, self.former, share)
        elif settings.on_timeout == "negative":
            former = min(self.share, self.former, share)
        else:
            former = share
        if former == share:
            return self.steady(share)
        return Sampling(share, former, now_ms + max(settings.max_future, settings.grace))

    def at(self, settings: JoinSettings, time_ms: int) -> "Sampling":
        """What it is once its input has got this far. `max_silence` allows for a slow rollout."""
        end_ms = self.changed_ms + settings.max_delay + settings.grace + settings.max_silence
        return self.steady(self.share) if time_ms > end_ms else self
