"""Metrics that cannot be had of these scores, or that cost more than their user thinks."""

from collections.abc import Iterable, Iterator, Sequence
from typing import Final

from worker.config import Settings
from worker.core.findings.finding import Finding
from worker.core.findings.words import of_model, roomy, round_size, span
from worker.core.metrics import metrics_of
from worker.core.windows.update import Update

_FAST_ENOUGH: Final = 200_000  # pairs a second, which is about what a worker joins
_MOST_OF_AN_INTERVAL: Final = 0.25


def null_losses(settings: Settings, pooled: Iterable[Update]) -> Iterator[Finding | None]:
    """Where there is an AUC, only the scores can leave these metrics undefined."""
    for update in pooled:
        is_judged = not update["segment"] and update["auc"] is not None
        if is_judged and any(update.get(name, 0) is None for name in _losses(settings)):
            yield not_probabilities(settings, update["model"])


def not_probabilities(settings: Settings, model: str) -> Finding | None:
    """For a model whose scores are known not to be."""
    if not (names := _losses(settings)):
        return None
    fault = "Some scores are outside 0 to 1"
    if settings.predictions.classes:
        fault += ", or the classes' do not add up to 1"
    return Finding(
        "not_probabilities",
        "predictions.score",
        f"{of_model(model)}{fault}, so {_listed(names)} {'are' if names[1:] else 'is'} null.",
        "Point predictions.score at probabilities, or work them out in a predictions.transform. "
        "The AUC needs none.",
    )


def costly_passes(settings: Settings, held: float, partitions: int) -> Finding | None:
    """Of the pool's updates, for a window that holds this many pairs."""
    metrics = [it for it in metrics_of(settings) if it.pass_ns]
    output, width = settings.output, len(settings.predictions.classes or ()) or 1
    pass_ms = held * width * sum(it.pass_ns for it in metrics) / 1e6
    gap = output.every * (1 if settings.window.pooled_size else partitions)
    is_slow = 1000 * gap < _FAST_ENOUGH / 2 * pass_ms
    is_frequent = pass_ms > _MOST_OF_AN_INTERVAL * output.interval
    if not output.pooled or not (is_slow or is_frequent):
        return None
    names = _listed([it.name for it in metrics])
    text = f"For {names}, each pooled update takes a pass over {held:,.0f} pairs"
    text += f", or about {span(pass_ms)}."
    wanted = []
    if is_slow:
        text += (
            f" That caps a shard near {float(f'{1000 * gap / pass_ms:.2g}'):,.0f} pairs a second."
        )
        every = round_size(_FAST_ENOUGH * pass_ms / 1000 * output.every / gap)
        wanted.append(f"output.every = {every}")
    if is_frequent:
        wanted.append(f"output.interval = {roomy(pass_ms / _MOST_OF_AN_INTERVAL)}")
    setting = wanted[0].partition(" ")[0]
    return Finding(
        "costly_metrics", setting, text, f"Set {' and '.join(wanted)}, for fewer updates."
    )


def _losses(settings: Settings) -> list[str]:
    return [it.name for it in metrics_of(settings) if it.needs == "losses"]


def _listed(names: Sequence[str]) -> str:
    return " and ".join(filter(None, [", ".join(names[:-1]), names[-1]]))
