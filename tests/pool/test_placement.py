"""Which shard holds a window, in a group of more than 32 partitions."""

from collections import defaultdict
from zlib import crc32

import pytest

from tests.pool.stored_stage import StoredStage
from worker.config import Settings
from worker.core.pool.placement import shard_hosts
from worker.core.pool.stage import first_position
from worker.core.processor import Processor
from worker.core.record import LABEL, PREDICTION, Record, pack_route

PARTITIONS = 96
HOSTS = shard_hosts(PARTITIONS)
SETTINGS = Settings.model_validate(
    {"predictions": {"model": "model", "segments": {"country": "c"}}, "forecast": {"size": 100}}
)
MODELS = [f"{name}{version}" for name in ("fraud", "churn", "spam") for version in ("", ":3", ":4")]
FORMAT_2 = {"offsets": [0] * PARTITIONS, "awaited": []}


def hosts_by_window(position):
    """Give every shard the same reports, after a restart, and see which windows each has."""
    processor = Processor(SETTINGS, 0)
    for model in MODELS:
        for country in "de", "fr", "jp", "us":
            id, route = f"{model}{country}".encode(), pack_route(model, {"country": country})
            prediction = Record(PREDICTION, 0, 1000, id, score=0.5, route=route)
            processor.take([prediction, Record(LABEL, 0, 1000, id, positive=True)])
    processor.report()
    reports, found = processor.drain().reports, {}
    for host in HOSTS:
        stored = StoredStage(SETTINGS, PARTITIONS, host, HOSTS)
        stored.position = position | {"awaited": []}
        stored.restart(SETTINGS)
        stored.commit()
        stored.restart(SETTINGS)
        stored.stage.take(reports)
        assert found.keys().isdisjoint(stored.stage.shard.by_name)
        found |= dict.fromkeys(stored.stage.shard.by_name, host)
    assert len(found) == len(MODELS) * 6  # its own, four segments and a forecast
    return found


def test_shards_are_spread_over_a_large_group():
    """Stored state depends on these."""
    assert [shard_hosts(count) for count in (1, 32, 33)] == [[0], [0], [0, 16]]
    assert shard_hosts(96) == [0, 32, 64]
    assert shard_hosts(1000) == list(range(0, 1000, 125))


def test_a_models_versions_segments_and_forecasts_share_a_shard():
    hosts = defaultdict(set)
    for name, host in hosts_by_window(first_position(PARTITIONS, None)).items():
        hosts[name.model.partition(":")[0]].add(host)
    assert [len(it) for it in hosts.values()] == [1, 1, 1]
    assert len(set.union(*hosts.values())) > 1


@pytest.mark.parametrize("position", [FORMAT_2, first_position(PARTITIONS, FORMAT_2)])
def test_the_windows_of_format_2_stay_where_they_are(position):
    for name, host in hosts_by_window(position).items():
        segment = '["{}","{}"]'.format(*name.segment) if name.segment else "null"
        assert host == HOSTS[crc32(f'["{name.model}",{segment}]'.encode()) % len(HOSTS)]
