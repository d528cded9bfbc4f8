"""A worker's settings before or after a change, and what it makes of a message under them."""

from dataclasses import dataclass, field, replace

from tests import traffic
from tests.decode.test_sampling import kept
from tests.oracle import SECOND, Ignored, Label, Prediction, Rules, Unusable

RULES = Rules(max_delay=55 * SECOND, grace=5 * SECOND, max_future=SECOND, size=400, every=50)
# The model is healthy throughout, and these are keen, so that a slip raises a false alert.
ALERTS = {"below": 0.6, "drop": 0.05, "sudden_drop": 0.1, "match_drop": 0.2, "label_silence": "5m"}
OUTPUTS = {"topic": "updates", "alert_topic": "alerts", "dead_letter_topic": "dead-letters"}


@dataclass(frozen=True)
class Setup:
    """The oracle's rules, and the settings that it does not know."""

    rules: Rules = RULES
    sample: float = 1.0
    paths: tuple = ("score", "label")
    has_filter: bool = False
    has_segments: bool = False
    is_pooled: bool = True
    output_suffix: str = ""  # of the three output topics
    alerts: dict = field(default_factory=ALERTS.copy)
    sections: dict = field(default_factory=dict)  # any more, which must change no figure

    def config(self, deployment):
        """The sections of a config file."""
        keep = {"kind": "real"} if self.has_filter else {}
        segments = {"country": "country"} if self.has_segments else {}
        topics = {key: deployment.topic(it + self.output_suffix) for key, it in OUTPUTS.items()}
        forecast_drop = {"forecast_drop": 0.05} if self.rules.forecast else {}
        own = {
            "predictions": {"score": self.paths[0], "filter": keep, "segments": segments},
            "labels": {"label": self.paths[1], "filter": keep},
            "join": {"sample": self.sample},
            "output": {"pooled": self.is_pooled, **topics},
            "alerts": self.alerts | forecast_drop if self.is_pooled else {},
        }
        layers = traffic.config_of(self.rules), own, self.sections
        return {
            name: {key: value for layer in layers for key, value in layer.get(name, {}).items()}
            for name in set().union(*layers)
        }

    def read(self, messages, is_waiting):
        """The oracle's record for each (time, fields). `is_waiting` is asked about an ID."""
        sample = kept([fields["event_id"] for _, fields in messages if fields], self.sample)
        for time, fields in messages:
            if not fields:
                yield Unusable()
            elif self.has_filter and fields["kind"] != "real":
                yield Ignored()
            elif (id := fields["event_id"]) not in sample and not is_waiting(id):
                yield Ignored("unsampled")
            elif "label" in fields:
                yield Label(id, time, fields[self.paths[1]])
            else:
                model = fields[self.rules.model] if self.rules.model else "default"
                segments = (("country", fields["country"]),) * self.has_segments
                yield Prediction(id, time, fields[self.paths[0]], model, segments)


def setup(**settings):
    """The usual one, but for these fields of its own or of its rules."""
    rules = {key: settings.pop(key) for key in settings.keys() & vars(RULES).keys()}
    return Setup(replace(RULES, **rules), **settings)
