"""Comparisons on the screen: a line for each, and the headline of the one that is charted."""

from typing import Final

from rich.text import Text

from worker.logs import one_line
from worker.views.watch.messages import ComparisonMessage

_STYLES: Final = {
    "better": "bold green",
    "no_worse": "bold green",
    "worse": "bold bright_red",
    "undecided": "bold",
}


def contest_line(message: ComparisonMessage, title: str, *, is_chosen: bool) -> Text:
    return Text.assemble(
        "> " if is_chosen else "  ",
        (title, "bold"),
        "  ",
        _verdict(message),
        f"  {message.difference_text} ({message.interval_text})",
        (f"  {message.events:,} events, {message.design}", "dim"),
        ("  see its warning" * bool(message.warnings), "yellow"),
    )


def contest_headline(message: ComparisonMessage, title: str) -> list[Text]:
    """Paragraphs, for the screen to wrap."""
    return [
        Text.assemble((title, "bold"), "  ", _verdict(message), "  ", one_line(message.evidence)),
        *[Text(text, "dim") for text in message.span_text()],
        *[Text(one_line(warning), "yellow") for warning in message.warnings],
    ]


def _verdict(message: ComparisonMessage) -> tuple[str, str]:
    return message.verdict.replace("_", " "), _STYLES[message.verdict]
