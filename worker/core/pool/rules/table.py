"""Every rule, in the order in which they judge, and so in which their events are numbered."""

from collections.abc import Mapping
from typing import Any, Final

from worker.config import Settings
from worker.core.pool.rules.auc import BelowRule, DropRule
from worker.core.pool.rules.dead_letters import DeadLettersRule
from worker.core.pool.rules.forecast_drop import ForecastDropRule
from worker.core.pool.rules.labels_stopped import LabelsStoppedRule
from worker.core.pool.rules.match_rate import MatchRateRule
from worker.core.pool.rules.ranges import RangeRule
from worker.core.pool.rules.rule import Case, Rule
from worker.core.pool.rules.score_shift import ScoreShiftRule
from worker.core.pool.rules.sudden_drop import SuddenDropRule
from worker.core.pool.rules.worse import WorseRule
from worker.core.windows.names import WindowName, limits_of

_RULES: Final[list[type[Rule[Any]]]] = [
    BelowRule,
    DropRule,
    SuddenDropRule,
    RangeRule,
    ForecastDropRule,
    ScoreShiftRule,
    WorseRule,
    DeadLettersRule,
    LabelsStoppedRule,
    MatchRateRule,
]
RULES: Final[Mapping[str, type[Rule[Any]]]] = {rule.name: rule for rule in _RULES}
FORECAST_ALERTS: Final = {rule.name for rule in _RULES if rule.watches == "forecast"}


def rules_of(window: WindowName | None) -> list[type[Rule[Any]]]:
    """Those that can watch it, or with None the whole stream."""
    return [rule for rule in _RULES if rule.watches == (window and window.kind)]


def rules_on(settings: Settings, window: WindowName) -> set[str]:
    """The names of those that do watch it."""
    case = Case(settings, limits_of(settings, window))
    return {rule.name for rule in rules_of(window) if rule.is_on(case)}
