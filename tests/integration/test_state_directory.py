"""The state directory is only a cache: it saves time when it is sound, and is rebuilt when not."""

import random
import shutil
from dataclasses import replace

import pytest

from tests.integration.harness import QUICK_DOUBT
from tests.oracle import MINUTE


@pytest.fixture
def parts(deployment):
    """Four parts of one stream, whose halves pair up across them, from a table on disk."""
    deployment.rules = replace(deployment.rules, max_delay=20 * MINUTE)
    deployment.config["state"]["memory_mb"] = 0.01
    deployment.create_inputs()
    return iter(deployment.messy_parts(2_000, 4))


def run_part(deployment, parts, **options):
    deployment.send(*next(parts))
    return deployment.run_to_end(**options)


def journal_bytes_read(worker):
    return sum(event["bytes"] for event in worker.events("launcher saw the journal read"))


@pytest.mark.slow
def test_a_restart_replays_only_the_tail_of_the_journal(deployment, parts):
    deployment.send(*next(parts))
    deployment.send(*next(parts))
    run_part(deployment, parts, orders={"small_batches": True})
    with_files = deployment.run_to_end(orders={})
    without = deployment.run_to_end(state="elsewhere", orders={})
    assert journal_bytes_read(with_files) < journal_bytes_read(without) / 10
    run_part(deployment, parts)
    deployment.check()


def test_a_stale_directory_catches_up(deployment, parts):
    for state in "abba":
        run_part(deployment, parts, state=state)
    deployment.check()


def test_a_stale_directory_is_not_trusted_once_compaction_has_dropped_tombstones(deployment):
    deployment.config["state"]["memory_mb"] = 0.01
    deployment.create_inputs()
    first, *middle, last = deployment.messy_parts(1_500, 5)
    deployment.send(*first)
    deployment.run_to_end(state="stale")
    for part in middle:
        deployment.send(*part)
    worker = deployment.start(orders={"small_batches": True})
    deployment.wait_until_read()
    assert any(message.value() is None for message in deployment.read("journal"))
    deployment.compact_journal_until(lambda journal: all(m.value() for m in journal))
    worker.stop()
    deployment.send(*last)
    deployment.run_to_end(state="stale", orders=QUICK_DOUBT)
    deployment.check()


def garble(path):
    content = bytearray(path.read_bytes())
    middle = len(content) // 3
    content[middle : middle + 64] = random.Random(0).randbytes(64)
    path.write_bytes(content)


def garble_pages(path):
    """SQLite fills each page from its end, and much of the rest is unused."""
    content = bytearray(path.read_bytes())
    for end in range(2 * 4096, len(content) + 1, 4096):
        content[end - 1] ^= 1
    path.write_bytes(content)


DAMAGE = {
    "every file emptied": ("*", lambda path: path.write_bytes(b"")),
    "database lost": ("*.db", lambda path: path.unlink()),
    "database garbled": ("*.db", garble_pages),
    "runs lost": ("*.run", lambda path: path.unlink()),
    "runs garbled": ("*.run", garble),
}


@pytest.mark.parametrize("damage", DAMAGE)
@pytest.mark.slow
def test_a_damaged_directory_is_rebuilt(deployment, parts, damage):
    pattern, harm = DAMAGE[damage]
    state_dir = run_part(deployment, parts).state_dir
    files = [path for path in state_dir.rglob(pattern) if path.is_file()]
    assert files
    for path in files:
        harm(path)
    assert run_part(deployment, parts).events("rebuilding state")
    deployment.check()


def test_a_directory_from_an_earlier_group_of_the_same_name_is_rebuilt(deployment, parts):
    cluster = deployment.cluster
    run_part(deployment, parts)
    cluster.delete(*(name for name in cluster.topics() if name.startswith(deployment.group)))
    deployment.taken.clear()
    deployment.create_inputs()
    # A longer journal, so that the directory's place in it looks plausible.
    deployment.send(*next(parts))
    run_part(deployment, parts, state="elsewhere", orders={"small_batches": True})
    assert run_part(deployment, parts).events("rebuilding state")
    deployment.check()


def test_the_directory_may_be_deleted_under_a_running_worker(deployment, parts):
    for part in parts:
        deployment.send(*part)
    worker = deployment.start("--exit-at-end", orders={"input_rate": 100})
    deployment.wait_until(lambda: any(worker.state_dir.rglob("*.run")), "a table on disk")
    shutil.rmtree(worker.state_dir, ignore_errors=True)
    worker.order(input_rate=None)
    worker.wait()
    deployment.check()


def test_a_full_disk_is_named_and_nothing_is_lost(deployment, parts):
    run_part(deployment, parts)
    for part in parts:
        deployment.send(*part)
    worker = deployment.start("--exit-at-end", orders={"hold": ["predictions", "labels"]})
    worker.wait_for_log('"restored"')
    worker.order(hold=[], file_limit=len(worker.log) + 5_000)  # the log is a file too
    assert str(worker.state_dir) in worker.refusal(code=1)
    deployment.run_to_end()
    deployment.check()
