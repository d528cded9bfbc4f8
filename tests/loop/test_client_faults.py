"""Whatever the client answers, the member loses nothing, repeats nothing and keeps its state."""

import orjson
import pytest
from confluent_kafka import OFFSET_INVALID, KafkaError, TopicPartition

from tests.loop import stand_in
from worker.core.framing import frame, unframe
from worker.errors import UsageError, WorkerError
from worker.state.journal import HEAD

E = KafkaError
TIMED_OUT = E(E._TIMED_OUT)
RETRIABLE = E(E._TIMED_OUT, retriable=True)
FENCED = E(E._FENCED, fatal=True)


def abortable(code):
    return E(code, txn_requires_abort=True)


PASSING = [
    ("list_topics", E(E._TRANSPORT)),
    ("describe_topics", TIMED_OUT),
    ("describe_topics", "empty"),
    ("create_topics", E(E.NOT_CONTROLLER)),
    ("create_topics", "answer lost"),
    ("describe_configs", TIMED_OUT),
    ("list_offsets", OFFSET_INVALID),
    ("list_offsets", -1),
    ("list_offsets", E(E.LEADER_NOT_AVAILABLE)),
    ("list_offsets.earliest", OFFSET_INVALID),
    ("list_offsets.journal", "stale"),
    ("list_offsets.labels", "stale"),
    ("committed", TIMED_OUT),
    ("committed", E(E.NOT_COORDINATOR)),
    ("committed", "partition's error"),
    ("subscribe", 0.3),  # seconds for which the assignment lacks a topic that was just made
    ("member.assign", E(E._STATE)),
    ("member.pause", E(E._STATE)),
    ("member.consume", E._TRANSPORT),
    ("member.consume", E.UNKNOWN_TOPIC_OR_PART),
    ("member.consume", E._AUTO_OFFSET_RESET),
    ("member.consume", "rewound"),
    ("member.consume", "lost"),
    ("member.consume", "rebalanced"),
    ("reader.consume", E.UNKNOWN_TOPIC_OR_PART),
    ("reader.consume", "rewound"),
    ("seek", E(E._STATE)),
    ("seek", "stopped"),
    ("position", OFFSET_INVALID),
    ("get_watermark_offsets", OFFSET_INVALID),
    ("memberid", "none"),
    ("init_transactions", RETRIABLE),
    ("begin_transaction", FENCED),
    ("produce", BufferError()),
    ("produce", E(E._UNKNOWN_TOPIC)),
    ("produce", E._MSG_TIMED_OUT),
    ("produce", "no offset"),
    ("poll", E(E.INVALID_PRODUCER_ID_MAPPING, fatal=True)),
    ("send_offsets_to_transaction", RETRIABLE),
    ("send_offsets_to_transaction", abortable(E.ILLEGAL_GENERATION)),
    ("commit_transaction", "answer lost"),
    ("commit_transaction", "fenced afterwards"),
    ("commit_transaction", FENCED),
    ("commit_transaction", abortable(E._INCONSISTENT)),
]
PERMANENT = [
    ("describe_topics", E(E.TOPIC_AUTHORIZATION_FAILED), "not allowed to use topic"),
    ("create_topics", E(E.POLICY_VIOLATION), "kafka.topic_config"),
    ("create_topics", E(E.INVALID_REPLICATION_FACTOR), "kafka.replication_factor"),
    ("list_offsets", E(E.TOPIC_AUTHORIZATION_FAILED), "not allowed"),
    ("member.consume", E.GROUP_AUTHORIZATION_FAILED, "not allowed to use the group"),
    ("member.consume", E.INVALID_SESSION_TIMEOUT, "session.timeout.ms"),
    ("init_transactions", E(E.TRANSACTIONAL_ID_AUTHORIZATION_FAILED), "transactional IDs"),
    ("produce", E.MSG_SIZE_TOO_LARGE, "cannot write to"),
]


def name(value):
    return value.name() if isinstance(value, E) else str(value)


def events(logs):
    return [entry["event"] for entry in logs]


def rewrite_head(group, partition, change):
    """Store what an earlier release could."""
    journal = group.topic("journal")
    heads = [m for m in group.read("journal") if (m.partition(), m.key()) == (partition, HEAD)]
    head = orjson.loads(unframe(heads[-1].value()))
    change(head["inputs"])
    group.cluster.append(journal, partition, HEAD, frame(orjson.dumps(head)))


@pytest.mark.parametrize(("call", "fault"), PASSING, ids=name)
@pytest.mark.slow
def test_a_passing_fault_costs_nothing(group, kafka, call, fault):
    """In a new group, after a restart, and in a restore from the journal alone."""
    often = str(fault) in ("-1001", "-1", "no offset", "stale")
    for state in ("state", "state", "elsewhere"):
        group.send_messy(events=60)
        kafka.faults[call] = [fault, fault, None, fault, None, None] * (8 if often else 1)
        assert "rebuilding state" not in events(group.run_to_end(state))
    assert kafka.struck[call]
    group.check()


def test_a_write_that_fails_names_its_topic(group, kafka):
    group.send_messy(events=60)
    kafka.faults["produce"] = [E._MSG_TIMED_OUT]
    (failure,) = (it for it in group.run_to_end() if it["event"].startswith("commit failed"))
    assert f"could not write to {group.group}-" in failure["cause"]


def test_an_abort_that_fails_too(group, kafka):
    group.send_messy(events=60)
    kafka.faults["commit_transaction"] = [None, abortable(E._TIMED_OUT)]
    kafka.faults["abort_transaction"] = [RETRIABLE]
    kafka.faults["init_transactions"] = [None, RETRIABLE, RETRIABLE]
    group.run_to_end()
    assert kafka.struck["init_transactions"] == 2
    group.check()


@pytest.mark.parametrize("fault", [RETRIABLE, FENCED], ids=name)
def test_a_member_takes_no_partitions_until_it_can_commit(group, kafka, monkeypatch, fault):
    refusals_to_come = []
    subscribe = stand_in.Consumer.subscribe

    def note_and_subscribe(*arguments, **callbacks):
        refusals_to_come.append(len(kafka.faults["init_transactions"]))
        subscribe(*arguments, **callbacks)

    monkeypatch.setattr(stand_in.Consumer, "subscribe", note_and_subscribe)
    group.send_messy(events=60)
    kafka.faults["init_transactions"] = [fault] * 5
    group.run_to_end()
    assert refusals_to_come == [0]
    group.check()


def test_a_member_that_joins_again_needs_no_new_producer_id(group, kafka):
    group.send_messy(events=300)  # more than three fetches' worth, so that the fault is met
    kafka.faults["member.consume"] = [None, None, E._AUTO_OFFSET_RESET]
    assert "joining the group again" in events(group.run_to_end())
    assert len(kafka.members) == 2
    assert len(kafka.transactional_ids) == 1
    group.check()


@pytest.mark.parametrize(("call", "fault", "words"), PERMANENT, ids=name)
def test_a_lasting_refusal_is_named_and_costs_nothing(group, kafka, call, fault, words):
    group.send_messy(events=60)
    kafka.faults[call] = [fault] * 1000
    with pytest.raises(WorkerError, match=words) as refusal:
        group.run_to_end()
    assert "afresh" not in str(refusal.value)
    kafka.faults.clear()
    group.run_to_end()
    group.check()


def test_brokers_that_refuse_the_short_session_get_the_clients_default(group, kafka):
    group.config["kafka"]["client"] = {}
    group.send_messy(events=60)
    kafka.faults["member.consume"] = [E.INVALID_SESSION_TIMEOUT]
    assert "joining the group again" in events(group.run_to_end())
    assert [config.get("session.timeout.ms") for config in kafka.members] == [6000, None]
    group.check()


@pytest.mark.parametrize(
    "client",
    [{"session.timeout.ms": 20_000}, {"heartbeat.interval.ms": 9000}, {"group.instance.id": "a"}],
    ids=lambda client: next(iter(client)),
)
def test_a_config_with_timing_of_its_own_keeps_its_session(group, kafka, client):
    group.config["kafka"]["client"] = client
    group.run_to_end()
    assert kafka.members[0].get("session.timeout.ms") == client.get("session.timeout.ms")


def test_topics_that_get_their_ids_in_an_upgrade_are_the_same_topics(group, kafka):
    group.send_messy(events=60)
    kafka.faults["describe_topics"] = ["no ID"] * 12  # for the first look, and not for later ones
    group.run_to_end()
    group.send_messy(events=60)
    group.run_to_end()
    group.check()


def test_a_group_that_stored_no_answer_as_its_offset_recovers(group, kafka):
    group.run_to_end()
    kafka.offsets.clear()  # the client leaves out an invalid offset
    for partition in range(2):
        rewrite_head(group, partition, lambda it: it.update(offsets=[-1001] * len(it["offsets"])))
    group.send_messy(events=60)
    group.run_to_end()
    group.check()


def test_a_stored_offset_past_the_end_gives_way_to_a_reset(group, kafka):
    def skip_ahead(inputs):
        if inputs["origins"]:
            inputs["origins"] = [
                [*it[:2], 5000, *it[3:]] if it[0] else it for it in inputs["origins"]
            ]
        else:
            inputs["offsets"][1] = 5000

    labels = group.topic("labels"), 0
    group.send_messy(events=60)
    group.run_to_end()
    end = kafka.end(labels)
    for partition in range(2 if "repartition" in group.config["join"] else 1):
        rewrite_head(group, partition, skip_ahead)
    kafka.offsets[labels] = TopicPartition(*labels, 5000, "auc-worker/1")
    with pytest.raises(WorkerError, match=f"ends at offset {end}, but .* 5000"):
        group.run_to_end()
    kafka.offsets[labels] = TopicPartition(*labels, end)
    group.send_messy(events=60)
    group.run_to_end()
    group.check()


@pytest.mark.parametrize("stray", [b'{"hello":1}', b"", b"\xff\xff\0\0\0\0", None], ids=repr)
def test_a_stray_record_in_an_internal_topic_is_passed_over(group, kafka, stray):
    group.send_messy(events=60)
    group.run_to_end()
    for role in ("journal", "summaries", "shuffle"):
        for place in kafka.places(group.topic(role)):
            kafka.append(*place, b"hello", stray)
    group.send_messy(events=60)
    assert "foreign record skipped" in events(group.run_to_end("elsewhere"))
    group.check()


def test_a_journal_whose_checksum_fails_is_damaged(group, kafka):
    group.send_messy(events=60)
    group.run_to_end()
    head = group.read("journal")[-1]
    kafka.append(head.topic(), head.partition(), HEAD, head.value() + b" ")
    with pytest.raises(WorkerError, match="is damaged: a record fails its checksum"):
        group.run_to_end()


def test_a_journal_that_is_really_gone_is_refused(group, kafka):
    group.send_messy(events=60)
    group.run_to_end()
    kafka.create(group.topic("journal"), 2, {"cleanup.policy": "compact"})
    with pytest.raises(UsageError, match="has no state for it"):
        group.run_to_end()
