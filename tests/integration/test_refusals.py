"""What cannot work ends with one line that names the cause, and no traceback or hang."""

import pytest

from tests.integration.harness import QUICK_DOUBT
from worker.demo.broker import free_port


def test_a_misspelt_key(deployment):
    worker = deployment.start(window={"sise": 5})
    assert "window.sise" in worker.refusal()
    assert worker.log.count("\n") == 1


def test_a_client_setting_that_librdkafka_does_not_know(deployment):
    assert "no.such.setting" in deployment.start(kafka={"client": {"no.such.setting": 1}}).refusal()


def test_an_unreachable_broker(deployment):
    address = f"127.0.0.1:{free_port()}"
    assert address in deployment.start(kafka={"bootstrap_servers": address}).refusal(code=1)


def test_a_missing_input_topic(deployment):
    deployment.cluster.create(deployment.topic("predictions"), 1)
    assert deployment.topic("labels") in deployment.start().refusal()
    assert deployment.topic("journal") not in deployment.cluster.topics()


def test_input_trimmed_past_the_stored_offset_until_the_offset_is_reset_forward(deployment):
    cluster, topic = deployment.cluster, deployment.topic("labels")
    deployment.create_inputs()
    deployment.send(*deployment.clean(30))
    deployment.run_to_end()
    predictions, labels = deployment.clean(30)
    cluster.produce(deployment.messages("labels", 0, labels[:10]))
    deployment.send(predictions, labels[10:])
    cluster.trim(topic, 0, 40)
    line = deployment.start().refusal(code=1)
    assert topic in line
    assert "reset" in line

    cluster.reset_offset(deployment.group, topic, 0, 40)
    cluster.reset_offset(deployment.group, deployment.topic("predictions"), 0, 0)  # to no effect
    assert "skipping" in deployment.run_to_end().log
    assert deployment.check()[0].counts["joined"] == 50


def test_input_trimmed_under_a_running_worker(deployment):
    deployment.create_inputs()
    worker = deployment.start(orders={"hold": ["labels"]})
    deployment.wait_until(lambda: deployment.read("journal"), "the first commit")
    deployment.send(*deployment.clean(30))
    deployment.cluster.trim(deployment.topic("labels"), 0, 10)
    worker.order(hold=[])
    assert deployment.topic("labels") in worker.refusal(code=1)


def test_an_input_topic_that_was_deleted_and_made_again(deployment):
    deployment.create_inputs()
    deployment.send(*deployment.clean(30))
    deployment.run_to_end()
    deployment.cluster.delete(deployment.topic("labels"))
    deployment.cluster.create(deployment.topic("labels"), 1)
    deployment.send(*deployment.clean(50))
    assert deployment.topic("labels") in deployment.start().refusal()


def test_a_journal_deleted_while_the_groups_offsets_stay(deployment):
    deployment.create_inputs()
    deployment.send(*deployment.clean(30))
    deployment.run_to_end()
    before = deployment.updates()
    deployment.cluster.delete(deployment.topic("journal"))
    deployment.send(*deployment.clean(30))
    for state in ("state", "elsewhere"):  # the second also finds what the first left behind
        assert (
            deployment.topic("journal")
            in deployment.start(state=state, orders=QUICK_DOUBT).refusal()
        )
    assert deployment.updates() == before


@pytest.mark.parametrize("fixture", ["deployment", "scattered"])
@pytest.mark.slow
def test_an_offset_reset_past_the_end_is_not_stored(request, fixture):
    group = request.getfixturevalue(fixture)
    topic = group.topic("labels")
    group.create_inputs(1 if fixture == "deployment" else (1, 1))
    group.send_messy(events=30)
    group.run_to_end()
    (end,) = group.cluster.ends(topic)
    group.cluster.reset_offset(group.group, topic, 0, 5000)
    assert f"{topic}[0] ends at offset {end}" in group.start(orders=QUICK_DOUBT).refusal(code=1)
    group.cluster.reset_offset(group.group, topic, 0, end)
    group.send_messy(events=30)
    group.run_to_end()
    group.check()


def test_a_topic_setting_that_the_broker_refuses(deployment):
    deployment.create_inputs()
    line = deployment.start(kafka={"topic_config": {"segment.ms": "soon"}}).refusal()
    assert all(words in line for words in ("segment.ms", "kafka.topic_config"))
