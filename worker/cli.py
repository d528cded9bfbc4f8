"""The `auc-worker` command: arguments, signals and exit codes.

Each command imports what it needs when it runs, so that none pays for the others' libraries.
"""

import faulthandler
import gc
import os
import signal
import sys
from contextlib import ExitStack
from importlib.metadata import version
from pathlib import Path
from typing import Annotated, Any

import typer
from typer.core import TyperCommand

from worker import descriptors
from worker.config import load_settings
from worker.errors import WorkerError
from worker.logs import configure_logs, one_line
from worker.signals import Ended, on_ending_signal, unwind

_ORDINARY_STOPS = signal.SIGTERM, signal.SIGINT

app = typer.Typer(
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"]},
)

Config = Annotated[
    Path | None,
    typer.Option(
        "--config",
        "-c",
        metavar="FILE",
        help="A TOML file. Variables such as AUC_WORKER__WINDOW__SIZE override its keys.",
    ),
]


def _show_version(wanted: bool) -> None:
    if wanted:
        print(f"auc-worker {version('auc-worker')}")
        raise typer.Exit


@app.callback()
def options(
    verbose: Annotated[bool, typer.Option("--verbose", "-v", help="Log every commit.")] = False,
    _: Annotated[
        bool, typer.Option("--version", callback=_show_version, help="Show the version.")
    ] = False,
) -> None:
    """Sliding-window AUC of a live classifier, from predictions and delayed labels in Kafka."""
    configure_logs(verbose)


@app.command()
def run(
    config: Config = None,
    exit_at_end: Annotated[
        bool, typer.Option("--exit-at-end", help="Commit and exit once the inputs are read.")
    ] = False,
) -> None:
    """Be one member of the consumer group."""
    from worker.kafka.decoders import check_decoders
    from worker.kafka.group.member import Member
    from worker.kafka.group.reload import ConfigWatch
    from worker.kafka.other_groups import warning_of_collisions

    watched = ConfigWatch(config)
    settings = watched.at_start
    check_decoders(settings)
    member = Member(settings, config=watched)
    # A handler that raised would lose the batch being read, so these only ask.
    signal.signal(signal.SIGHUP, lambda *_: watched.ask())
    on_ending_signal(member.stop)
    for stop in _ORDINARY_STOPS:
        signal.signal(stop, lambda number, _: member.stop(signal.Signals(number)))
    # These print where each thread is: at a crash in compiled code, and on request.
    faulthandler.enable()
    faulthandler.register(signal.SIGUSR1)
    gc.freeze()
    with ExitStack() as stack:
        if settings.metrics.listen:
            from worker.views.metrics import serve

            stack.enter_context(serve(settings.metrics.listen, lambda: member.status))
        stack.enter_context(
            warning_of_collisions(settings, lambda: member.status.in_group, is_brief=exit_at_end)
        )
        member.run(exit_at_end=exit_at_end)
    if member.stopped_by and member.stopped_by not in _ORDINARY_STOPS:
        raise typer.Exit(128 + member.stopped_by)  # as a shell reports one that it killed


class _ReplayCommand(TyperCommand):
    """A command whose `--labels` takes several files."""

    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        """In `FILE --labels a b`, as a shell expands `--labels *`, both a and b are labels."""
        spelt: list[str] = []
        option, has_file, in_labels = "", False, False
        for argument in args:
            if option:  # its value
                in_labels, option = option == "--labels" and has_file, ""
            elif argument.startswith("-") and argument != "-":
                takes_value = argument in ("--labels", "--config", "-c", "--report", "--encoding")
                in_labels, option = False, argument * takes_value
            elif in_labels:
                spelt.append("--labels")
            else:
                has_file = True
            spelt.append(argument)
        return super().parse_args(ctx, spelt)


@app.command(cls=_ReplayCommand)
def replay(
    files: Annotated[
        list[Path],
        typer.Argument(
            metavar="FILE...", help="CSV, JSON, Parquet, .xlsx, or folders of them; - reads a pipe."
        ),
    ],
    labels: Annotated[
        list[Path] | None,
        typer.Option(metavar="FILE...", help="Labels to join by ID, if FILE has none."),
    ] = None,
    config: Config = None,
    report: Annotated[
        Path | None, typer.Option(metavar="FILE.html", help="Also write a page of charts.")
    ] = None,
    encoding: Annotated[
        str | None, typer.Option(metavar="NAME", help="A code page, such as cp1252.")
    ] = None,
    sort: Annotated[
        bool | None,
        typer.Option(
            "--sort/--no-sort",
            help="Sort even a pipe by time, or take all rows as they come. Files are sorted.",
        ),
    ] = None,
) -> None:
    """Run the same join and windows on files, and print the updates as JSON Lines."""
    from worker.replay.driver import replay as replay_files

    on_ending_signal(unwind)  # which removes temporary files
    gc.freeze()
    replay_files(load_settings(config), files, labels or [], report, encoding, sort)


@app.command()
def check(
    config: Config = None,
    records: Annotated[
        int, typer.Option(min=100, metavar="N", help="How many records to read of each topic.")
    ] = 200_000,
    notify: Annotated[
        bool, typer.Option("--notify", help="Only send a test message to each of notify.urls.")
    ] = False,
) -> None:
    """Say whether this config will work on its topics, and what to change if not."""
    from rich.console import Console

    from worker.check import examine, show, try_endpoints

    settings = load_settings(config)
    if not show(try_endpoints(settings) if notify else examine(settings, records), Console()):
        raise typer.Exit(2)


@app.command()
def watch(
    config: Config = None,
    model: Annotated[str | None, typer.Option(metavar="NAME", help="Show only this model.")] = None,
    from_start: Annotated[
        bool, typer.Option("--from-start", help="Read all updates, not only the recent ones.")
    ] = False,
    once: Annotated[
        bool, typer.Option("--once", help="Print the latest updates and open alerts, and exit.")
    ] = False,
) -> None:
    """Show the AUC and open alerts live, or as plain lines when piped."""
    from worker.views.watch.follow import follow

    follow(load_settings(config), model=model, from_start=from_start, once=once)


@app.command()
def gate(
    name: Annotated[str, typer.Argument(metavar="NAME", help="One of the config's comparisons.")],
    config: Config = None,
    timeout: Annotated[
        str | None, typer.Option(metavar="DURATION", help="Give up after this long, such as 2h.")
    ] = None,
    max_age: Annotated[
        str | None,
        typer.Option(metavar="DURATION", help="Both models need a labelled event this recent."),
    ] = None,
) -> None:
    """Wait for a comparison's verdict. Exit 0 if better or no worse, 3 if worse, 4 if undecided."""
    from worker.views.gate import gate as await_verdict

    raise typer.Exit(await_verdict(load_settings(config), name, timeout, max_age))


@app.command()
def report(
    config: Config = None,
    since: Annotated[
        str, typer.Option(metavar="WHEN", help="A duration before the last update, or a time.")
    ] = "7d",
    output: Annotated[
        Path, typer.Option("--output", "-o", metavar="FILE.html", help="Where to write the page.")
    ] = Path("auc-report.html"),
) -> None:
    """Write a page of charts and incidents from the output topics."""
    from worker.replay.results.reporting import check_report_path, write_report
    from worker.views.report.recent import recent_outcome

    check_report_path(output, [], "--output")
    write_report(output, recent_outcome(load_settings(config), since))
    print(output)


@app.command()
def demo(
    data: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Send this scored file instead.")
    ] = None,
    seconds: Annotated[
        int, typer.Option(min=1, max=86_400, metavar="N", help="How long the traffic lasts.")
    ] = 60,
    config: Annotated[
        Path | None,
        typer.Option("--config", "-c", metavar="FILE", help="Names the columns of --data, only."),
    ] = None,
) -> None:
    """Watch a model break down and recover, on a throwaway Kafka with two workers."""
    from worker.demo.command import run_demo

    run_demo(data, load_settings(config), seconds)


def main() -> None:
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # NumPy's threads would only spin and wait
    gc.set_threshold(200_000)  # modules last, and records die young and in no cycle
    descriptors.raise_limit()
    try:
        app(prog_name="auc-worker")
    except Ended as end:
        sys.exit(end.exit_code)
    except (WorkerError, OSError) as failure:
        error = descriptors.shortage() if descriptors.is_shortage(failure) else failure
        if not isinstance(error, WorkerError):
            raise
        print(f"auc-worker: {one_line(str(error))}", file=sys.stderr)
        sys.exit(error.exit_code)
