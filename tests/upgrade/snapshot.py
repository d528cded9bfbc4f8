"""A group as a release left it, in one archive: its topics, its offsets and its state directory.

Stored state names offsets, so each record goes back to the offset that it had. The worker's
records are sent in transactions for that, since each commit's marker takes an offset too.
"""

import io
import json
import tarfile
from base64 import b64decode, b64encode
from collections import defaultdict
from dataclasses import asdict
from itertools import zip_longest
from pathlib import Path

from confluent_kafka import Consumer, Producer, TopicCollection, TopicPartition

from tests import oracle
from tests.integration.cluster import results, wait_for

STORED = Path(__file__).with_name("stored")
_KAFKA = "kafka.json"
_INPUTS = "predictions", "labels"
_OWN_TOPICS = "journal", "summaries", "shuffle", "updates", "dead-letters", "alerts"


def save(path, deployment, story):
    """`story` is any JSON, which `restore` gives back. The inputs' records are left to it."""
    present = deployment.cluster.topics()
    roles = [role for role in _OWN_TOPICS if deployment.topic(role) in present]
    kafka = {
        "topics": {role: _dump_topic(deployment, role) for role in roles},
        "offsets": _dump_offsets(deployment),
        "story": story,
    }
    state = deployment.directory / "state"
    # RocksDB's LOG is text for people, with the paths of the machine that wrote it.
    kept = [it for it in sorted(state.rglob("*")) if it.is_file() and not it.match("LOG*")]
    files = {str(it.relative_to(deployment.directory)): it.read_bytes() for it in kept}
    with tarfile.open(path, "w:xz") as archive:
        for name, content in {_KAFKA: json.dumps(kafka).encode(), **files}.items():
            member = tarfile.TarInfo(name)
            member.size = len(content)
            archive.addfile(member, io.BytesIO(content))


def restore(path, deployment):
    """The inputs and the output topic must exist, and be empty."""
    with tarfile.open(path) as archive:
        for member in archive:
            file = deployment.directory / member.name
            file.parent.mkdir(parents=True, exist_ok=True)
            file.write_bytes(archive.extractfile(member).read())
    kafka = json.loads((deployment.directory / _KAFKA).read_bytes())
    _load_topics(deployment, kafka["topics"])
    _load_offsets(deployment, kafka["offsets"])

    # The broker has given the journal a new ID, and a directory serves only its own journal.
    asked = TopicCollection([deployment.topic("journal")])
    (journal,) = results(deployment.cluster.admin.describe_topics(asked))
    for label in deployment.directory.rglob("owner.json"):
        written = json.loads(label.read_bytes())
        partition = written["owner"].rpartition("/")[2]
        label.write_text(json.dumps(written | {"owner": f"{journal.topic_id}/{partition}"}))
    return kafka["story"]


def dump_record(record):
    """One of the oracle's records, as JSON."""
    fields = {} if isinstance(record, oracle.Unusable | oracle.Ignored) else asdict(record)
    return [type(record).__name__, fields]


def load_record(dumped):
    kind, fields = dumped
    if "segments" in fields:
        fields = fields | {"segments": tuple(map(tuple, fields["segments"]))}
    return getattr(oracle, kind)(**fields)


def _dump_topic(deployment, role):
    """Its cleanup policy, and for each partition, the records of each transaction."""
    name = deployment.topic(role)
    ends = deployment.cluster.ends(name)
    partitions, due = [[] for _ in ends], [0 for _ in ends]
    for message in deployment.read(role):
        number, offset = message.partition(), message.offset()
        assert offset - due[number] in (0, 1), f"a transaction in {name} was aborted: try again"
        if offset == 0 or offset > due[number]:
            partitions[number].append([])
        headers = [(key, _text(value)) for key, value in message.headers() or ()]
        partitions[number][-1].append([_text(message.key()), _text(message.value()), headers])
        due[number] = offset + 1
    assert ends == _ends_of(partitions), f"a transaction in {name} was aborted: try again"
    return {"policy": deployment.cluster.settings(name)["cleanup.policy"], "partitions": partitions}


def _load_topics(deployment, topics):
    cluster, rounds = deployment.cluster, []
    for role, topic in topics.items():
        name = deployment.topic(role)
        if role != "updates":
            cluster.create(name, len(topic["partitions"]), {"cleanup.policy": topic["policy"]})
        for number, transactions in enumerate(topic["partitions"]):
            rounds.append([[(name, number, *it) for it in records] for records in transactions])
    config = {"transactional.id": deployment.topic("snapshot"), "retry.backoff.ms": 5}
    producer = Producer(cluster.config | config)
    producer.init_transactions()
    for role in topics:
        producer.list_topics(deployment.topic(role))  # or it would wait a second to look
    for transaction in zip_longest(*rounds, fillvalue=()):
        producer.begin_transaction()
        for name, number, key, value, headers in (it for each in transaction for it in each):
            headers = [(header, _bytes(content)) for header, content in headers]
            producer.produce(name, _bytes(value), _bytes(key), number, headers=headers)
        producer.commit_transaction()
    ends = {deployment.topic(role): _ends_of(it["partitions"]) for role, it in topics.items()}
    wait_for(lambda: ends == {name: cluster.ends(name) for name in ends}, "the last markers")


def _ends_of(partitions):
    return [sum(len(records) + 1 for records in transactions) for transactions in partitions]


def _dump_offsets(deployment):
    present, offsets = deployment.cluster.topics(), defaultdict(list)
    consumer = _outsider(deployment)
    for role in (*_INPUTS, "shuffle"):
        name = deployment.topic(role)
        for number in range(present.get(name, 0)):
            (found,) = consumer.committed([TopicPartition(name, number)], 10)
            offsets[role].append([found.offset, found.metadata])
    consumer.close()
    return offsets


def _load_offsets(deployment, offsets):
    committed = [
        TopicPartition(deployment.topic(role), number, offset, metadata)
        for role, partitions in offsets.items()
        for number, (offset, metadata) in enumerate(partitions)
    ]
    consumer = _outsider(deployment)
    consumer.commit(offsets=committed, asynchronous=False)
    consumer.close()


def _outsider(deployment):
    own = {"group.id": deployment.group, "enable.auto.commit": False}
    return Consumer(deployment.cluster.config | own)


def _text(content):
    return None if content is None else b64encode(content).decode()


def _bytes(text):
    return None if text is None else b64decode(text)
