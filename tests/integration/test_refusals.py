"""What cannot work ends with one line that names the cause, and no traceback or hang."""

import subprocess

import pytest

from tests.integration.harness import Deployment
from worker.demo.broker import free_port, start_broker

PASSWORD = "correct-horse-battery"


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
        assert deployment.topic("journal") in deployment.start(state=state).refusal()
    assert deployment.updates() == before


@pytest.fixture
def guarded(tmp_path):
    """A deployment whose workers must log in over TLS. The test itself uses the open port."""
    key, certificate = tmp_path / "key.pem", tmp_path / "certificate.pem"
    request = "openssl req -x509 -newkey rsa:2048 -nodes -days 2 -subj /CN=test"
    names = ["-addext", "subjectAltName=IP:127.0.0.1"]
    files = ["-keyout", key, "-out", certificate]
    subprocess.run([*request.split(), *names, *files], check=True, capture_output=True)
    address = f"127.0.0.1:{free_port()}"
    module = "org.apache.kafka.common.security.plain.PlainLoginModule"
    users = f'{module} required user_auc="{PASSWORD}";'
    properties = {
        "listeners": f"SASL_SSL://{address}",
        "listener.security.protocol.map": (
            "CONTROLLER:PLAINTEXT,PLAINTEXT:PLAINTEXT,SASL_SSL:SASL_SSL"
        ),
        "ssl.keystore.type": "PEM",
        "ssl.keystore.key": key.read_text(),
        "ssl.keystore.certificate.chain": certificate.read_text(),
        "sasl.enabled.mechanisms": "PLAIN",
        "listener.name.sasl_ssl.plain.sasl.jaas.config": users,
    }
    with start_broker(properties) as broker, Deployment(broker.bootstrap_servers, tmp_path) as made:
        made.config["kafka"]["bootstrap_servers"] = address
        made.config["kafka"]["client"] |= {
            "security.protocol": "SASL_SSL",
            "ssl.ca.location": str(certificate),
            "sasl.mechanism": "PLAIN",
            "sasl.username": "auc",
            "sasl.password": PASSWORD,
        }
        yield made


def test_sasl_over_tls_works_and_a_wrong_password_or_certificate_is_named(guarded):
    guarded.create_inputs()
    for state in ("state", "elsewhere"):  # restoring takes a client of its own
        guarded.send_messy(events=100)
        guarded.run_to_end(state=state)
    guarded.check()

    client = guarded.config["kafka"]["client"]
    wrong_password = guarded.start(kafka={"client": client | {"sasl.password": PASSWORD + "!"}})
    del client["ssl.ca.location"]
    untrusting = guarded.start()
    assert "password" in wrong_password.refusal()
    assert "certificate" in untrusting.refusal()
    assert not any(PASSWORD in worker.log for worker in guarded.workers)
