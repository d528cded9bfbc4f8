"""The `demo` command: set a stage, play the traffic, check the result, and clean up."""

from contextlib import ExitStack
from pathlib import Path

from worker.config import Settings
from worker.demo.audit import Audit
from worker.demo.broker import NoBrokerError, start_broker
from worker.demo.config import Tables, demo_tables
from worker.demo.show import open_view, play
from worker.demo.stages import KafkaStage, LocalStage, Stage
from worker.demo.traffic import PARTITIONS, from_file, story
from worker.errors import WorkerError
from worker.views.watch.board import Board
from worker.views.watch.screen import Screen
from worker.views.watch.terminal import until_stopped


def run_demo(data: Path | None, columns: Settings, seconds: float) -> None:
    """`columns` says how to read `data`. Raises WorkerError if anything was lost or wrong."""
    finished = False
    with until_stopped() as cleanup:
        traffic = story() if data is None else from_file(data, columns)
        events = len(traffic.labels)
        tables = demo_tables(events, is_story=data is None)
        settings = Settings.model_validate(tables)
        stage, where = _set_stage(tables, traffic.model, cleanup)

        board, audit = Board(), Audit(traffic, settings.window)
        screen = Screen(board, f"demo: {where}", settings.alerts)
        with open_view(screen, events) as view:
            play(stage, traffic, seconds, board, view, audit)

        size, epsilon = settings.window.size, settings.window.epsilon
        estimator = "exact" if epsilon is None else f"with epsilon = {epsilon}"
        _say(
            f"AUC of the last {size:,} pairs of each partition, {estimator}, and of the model's"
            f" last {settings.window.pooled_size:,}:",
            *audit.conclude(),
        )
        if audit.faults:
            faults = "; ".join(audit.faults[:5])
            raise WorkerError(f"the demo's check failed: {faults}")
        _say(
            f"Nothing lost: {events:,} pairs joined once, {audit.updates:,} updates with no gap or"
            " repeat.",
            "Every update matches the AUC recomputed from the traffic, to within "
            + ("the paper's bound." if epsilon else "1e-12."),
            f"Ran with {where}.",
        )
        finished = True
    if not finished:
        _say("Stopped early, and cleaned up.")


def _set_stage(tables: Tables, model: str, cleanup: ExitStack) -> tuple[Stage, str]:
    _say("Starting Kafka. The first run downloads it.")
    try:
        broker = cleanup.enter_context(start_broker())
    except NoBrokerError as error:
        _say(f"{error}.", "Running the same core in-process, so there is no worker to kill.")
        return LocalStage(Settings.model_validate(tables), model), "the core in-process, no Kafka"
    _say(f"{broker.description} is at {broker.bootstrap_servers}. Starting two workers.")
    tables["kafka"]["bootstrap_servers"] = broker.bootstrap_servers
    stage = KafkaStage(tables, model, cleanup)
    _say(f"They share {PARTITIONS} partitions. Their config is {stage.config}.")
    _say(*(f"Metrics of {w.name}: http://127.0.0.1:{w.port}/metrics" for w in stage.workers))
    return stage, f"two workers on {broker.description}"


def _say(*lines: str) -> None:
    print(*lines, sep="\n", flush=True)
