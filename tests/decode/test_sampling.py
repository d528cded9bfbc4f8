"""`join.sample` keeps the same IDs on both topics, evenly, and loses no half when it changes."""

import random
import uuid
from collections import Counter

import pytest
from confluent_kafka import consistent, fnv1a, murmur2
from xxhash import xxh3_128_digest

from tests.decode.messages import NOW_MS, message
from tests.oracle import DAY, HOUR
from worker.config import Settings
from worker.core.decode import Decoder
from worker.core.intake import count_dead_letters
from worker.core.record import DEAD_LETTER, LABEL, PREDICTION, SAMPLE_PROBE, UNSAMPLED
from worker.core.sampling import Sampling

_RNG = random.Random(0)
UUIDS = [str(uuid.UUID(int=_RNG.getrandbits(128))) for _ in range(8_000)]
SERIALS = [str(number) for number in range(8_000)]


def settings_with(share, **join):
    return Settings.model_validate({"join": {"sample": share, **join}})


def decoded(ids, share, side=PREDICTION, sampling=None, time_ms=NOW_MS):
    sent = [message({"event_id": id, "score": 0.5, "label": 1}, timestamp=time_ms) for id in ids]
    return Decoder(settings_with(share), side).decode_messages(sent, time_ms, sampling)


def kept(ids, share, side=PREDICTION, **options):
    records = decoded(ids, share, side, **options)
    assert {record.kind for record in records} <= {side, UNSAMPLED}
    return {id for id, record in zip(ids, records, strict=True) if record.kind == side}


def test_the_ids_kept_are_part_of_the_stored_format():
    def rank(id):
        return int.from_bytes(xxh3_128_digest(id.encode())[8:], "little") / 2**64

    for share in (0.01, 0.3, 1):
        assert kept(UUIDS, share) == {id for id in UUIDS if rank(id) < share}


def test_labels_rows_numbers_and_capitals_are_kept_alike():
    wanted = kept(UUIDS, 0.3)
    assert kept([id.upper() for id in UUIDS], 0.3, LABEL) == {id.upper() for id in wanted}
    decoder = Decoder(settings_with(0.3), LABEL)
    rows = {id: decoder.decode_rows([{"event_id": id, "label": 0}], 0, NOW_MS)[0] for id in UUIDS}
    assert {id for id, record in rows.items() if record.kind != UNSAMPLED} == wanted
    assert set(map(str, kept(range(8_000), 0.3))) == kept(SERIALS, 0.3)


@pytest.mark.parametrize("ids", [UUIDS, SERIALS], ids=["UUIDs", "serial numbers"])
@pytest.mark.parametrize("place", [consistent, murmur2, fnv1a])
def test_every_partition_keeps_its_share(ids, place):
    sample = kept(ids, 0.25)
    for partitions in (2, 3, 4, 8):
        held, chosen = (
            Counter(place(id.encode(), partitions) for id in of) for of in (ids, sample)
        )
        for partition, count in held.items():
            assert abs(chosen[partition] - count / 4) < 4 * (count * 3 / 16) ** 0.5


def test_only_the_id_of_an_unsampled_record_is_read():
    decoder = Decoder(settings_with(0.5), PREDICTION)
    records = decoder.decode_messages([message({"event_id": id}) for id in UUIDS[:50]], NOW_MS)
    sample = kept(UUIDS[:50], 0.5)
    assert [r.kind for r in records] == [
        DEAD_LETTER if id in sample else UNSAMPLED for id in UUIDS[:50]
    ]


@pytest.mark.parametrize("field", ["event_id", "score"])
@pytest.mark.parametrize("broken", [0.1, 0.9])
def test_the_share_of_dead_letters_is_the_topics_whichever_field_is_wrong(field, broken):
    values = [{"event_id": id, "score": 0.5} for id in UUIDS]
    for value in values[: int(broken * len(values))]:
        del value[field]
    sent = [message(value, offset=offset) for offset, value in enumerate(values)]
    records = Decoder(settings_with(0.1), PREDICTION).decode_messages(sent, NOW_MS)
    dead, read = count_dead_letters(records)
    assert dead / read == pytest.approx(broken, abs=0.04)


def changed(shares, side, **join):
    sampling = Sampling.steady(shares[0])
    for share in shares[1:]:
        sampling = sampling.resumed(settings_with(share, **join).join, side, NOW_MS)
    return sampling


@pytest.mark.parametrize("shares", [(0.6, 0.2), (0.6, 0.4, 0.2), (0.6, 0.1, 0.2, 0.2)])
def test_once_lowered_the_labels_of_what_may_be_waiting_are_probes(shares):
    records = decoded(UUIDS, 0.2, LABEL, changed(shares, LABEL))
    probes = {r.event_id.decode() for r in records if r.probe == SAMPLE_PROBE}
    assert probes == kept(UUIDS, 0.6) - kept(UUIDS, 0.2)
    assert kept(UUIDS, 0.2, sampling=changed(shares, PREDICTION)) == kept(UUIDS, 0.2)


def test_a_change_ends_when_nothing_from_before_it_can_be_waiting():
    join, sampling = settings_with(0.2, max_delay="7d").join, changed((1, 0.2), LABEL)
    assert sampling.at(join, NOW_MS + 8 * DAY) == sampling != Sampling.steady(0.2)
    assert sampling.at(join, NOW_MS + 10 * DAY) == Sampling.steady(0.2)


def test_once_raised_no_prediction_times_out_as_a_negative_for_a_label_already_dropped():
    sampling = changed((0.2, 0.6), PREDICTION, on_timeout="negative")
    assert kept(UUIDS, 0.6, sampling=sampling) == kept(UUIDS, 0.2)
    assert kept(UUIDS, 0.6, sampling=sampling, time_ms=NOW_MS + HOUR) == kept(UUIDS, 0.6)
    assert changed((0.2, 0.6), LABEL, on_timeout="negative") == Sampling.steady(0.6)
    assert changed((0.2, 0.6), PREDICTION) == Sampling.steady(0.6)
