"""A real worker, on a real broker, with the user's own functions beside its config."""

import gzip
import json
import shutil
import struct

from confluent_kafka import murmur2

from tests.decode.examples import FOLDER, text
from tests.oracle import merge

FLAKY = """
from pathlib import Path
from deserializers import gzip

def read(data, context):
    if Path(__file__).with_name("away").exists():
        raise ConnectionRefusedError
    return gzip(data, context)
"""


def test_the_examples_give_the_oracles_numbers_through_an_outage(deployment):
    deployment.create_inputs(partitions=2)
    for name in "deserializers.py", "transforms.py":
        shutil.copy(FOLDER / name, deployment.directory)
    (deployment.directory / "flaky.py").write_text(FLAKY)
    (away := deployment.directory / "away").touch()
    keys = {"id": ["@key", "item"], "key_deserializer": "deserializers:long"}
    deployment.config["labels"] |= keys
    deployment.config["predictions"] |= keys | {"transform": "transforms:two_logits"}

    refused = deployment.start(predictions={"value_deserializer": "flaky:absent"}).refusal(2)
    assert "predictions.value_deserializer: cannot import flaky:absent" in refused
    deployment.config["predictions"]["value_deserializer"] = "flaky:read"

    for partition in range(2):
        ids = (str(n) for n in range(10**6) if murmur2(struct.pack(">q", n), 2) == partition)
        sent = deployment.clean(300, partition, ids=ids)
        for side, records in zip(("predictions", "labels"), sent, strict=True):
            messages = list(deployment.messages(side, partition, records))
            for message in messages:
                fields = json.loads(message["value"]) | {"item": "sku"}
                message["key"] = struct.pack(">q", int(fields.pop("event_id")))
                message["value"] = text(fields)
                if side == "predictions":
                    fields["logits"] = [0, fields.pop("score")]
                    message["value"] = gzip.compress(text(fields))
            deployment.cluster.produce(messages)
        deployment.taken[partition] += merge(*sent)

    worker = deployment.start("--exit-at-end")
    worker.wait_for_log("flaky:read cannot reach")
    away.unlink()
    worker.wait()
    assert [(it.counts["joined"], it.counts["dead_letters"]) for it in deployment.check()] == [
        (300, 0)
    ] * 2
    assert "pairs may be lost" not in worker.log
