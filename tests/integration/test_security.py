"""Logins and ACLs, on a broker that has TLS, SASL and an authorizer.

The test's own clients use the open port, whose user is a superuser.
"""

import subprocess
import sys
from contextlib import ExitStack, closing

import pytest
import trustme
from confluent_kafka.admin import (
    AclBinding,
    AclBindingFilter,
    AclOperation,
    AclPermissionType,
    ResourcePatternType,
    ResourceType,
)
from cryptography.hazmat.primitives.serialization import (
    Encoding,
    NoEncryption,
    PrivateFormat,
    load_pem_private_key,
)

from tests.integration.cluster import PATIENCE_S, results, wait_for
from tests.integration.harness import ROOT
from tests.integration.scattered import ScatteredDeployment
from worker.config import load_settings
from worker.demo.broker import free_port, start_broker
from worker.kafka.commands.gate import Backlog

PASSWORD = "correct-horse-battery"
LOGIN_MODULES = "org.apache.kafka.common.security"
# A new broker with TLS can take over ten seconds to its first commit. A refusal would not pass.
OF_A_BUSY_MACHINE = {"the pool is behind its partitions", "waiting for Kafka"}

# Unsigned tokens, which the broker's default validator takes. Each lasts for a few seconds.
TOKENS = """
import base64, json, pathlib, time

def fetch(config):
    with pathlib.Path("tokens-given").open("a") as given:
        print(config, file=given)
    now = time.time()
    parts = {"alg": "none"}, {"sub": "auc", "iat": now - 1, "exp": now + 4}
    encoded = [base64.urlsafe_b64encode(json.dumps(part).encode()).rstrip(b"=") for part in parts]
    return b".".join([*encoded, b""]).decode(), now + 4

def forged(config):
    return "correct-horse-battery.e30.", time.time() + 60

def broken(config):
    raise PermissionError("correct-horse-battery")

def in_milliseconds(config):
    return "correct-horse-battery", time.time() * 1000

def bare(config):
    return "correct-horse-battery"
"""


def documented_acls(group):
    """The table in docs/operations.md, as (type, name, operation) for each command."""
    kinds = {"topic": ResourceType.TOPIC, "group": ResourceType.GROUP}
    kinds["transactional ID"] = ResourceType.TRANSACTIONAL_ID
    section = (ROOT / "docs/operations.md").read_text().partition("\n## ACLs\n")[2]
    rows = [line for line in section.partition("\n## ")[0].split("\n") if line.startswith("|")]
    (_, _, *commands), _, *rows = [[c.strip(" `") for c in r.split("|")[1:-1]] for r in rows]
    acls = {command: [] for command in commands}
    for kind, name, *cells in rows:
        table, _, key = name.partition(".")
        name = group.config[table][key] if key else name.replace("<group>", group.group)
        for command, cell in zip(commands, cells, strict=True):
            for word in filter(None, cell.split(", ")):
                operation = AclOperation[word.upper().replace("CONFIGS", "_CONFIGS")]
                acls[command].append((kinds[kind], name, operation))
    return acls


class Guarded(ScatteredDeployment):
    def allow(self, acls):
        """Replace the ACLs of the worker's user."""
        admin, user, allow = self.cluster.admin, "User:auc", AclPermissionType.ALLOW
        patterns = {False: ResourcePatternType.LITERAL, True: ResourcePatternType.PREFIXED}
        anything = ResourceType.ANY, None, ResourcePatternType.ANY, user, None, AclOperation.ANY
        existing = AclBindingFilter(*anything, allow)
        wanted = {
            AclBinding(kind, name.rstrip("*"), patterns["*" in name], user, "*", operation, allow)
            for kind, name, operation in acls
        }
        results(admin.delete_acls([existing]))
        results(admin.create_acls(list(wanted)))
        wait_for(lambda: set(admin.describe_acls(existing).result()) == wanted, "the ACLs")

    def command(self, *arguments):
        config = self.write_config(self.directory / "command.toml")
        line = [sys.executable, "-m", "worker", *arguments, "--config", config]
        return subprocess.run(line, cwd=ROOT, capture_output=True, text=True, timeout=PATIENCE_S)


@pytest.fixture
def guarded(tmp_path):
    issuer, address = trustme.CA(), f"127.0.0.1:{free_port()}"
    issued = issuer.issue_cert("127.0.0.1", key_type=trustme.KeyType.RSA)
    issuer.cert_pem.write_to_path(tmp_path / "issuer.pem")
    key = load_pem_private_key(issued.private_key_pem.bytes(), None)
    properties = {
        "listeners": f"SASL_SSL://{address}",
        "listener.security.protocol.map": (
            "CONTROLLER:PLAINTEXT,PLAINTEXT:PLAINTEXT,SASL_SSL:SASL_SSL"
        ),
        "ssl.keystore.type": "PEM",
        "ssl.keystore.key": key.private_bytes(
            Encoding.PEM, PrivateFormat.PKCS8, NoEncryption()
        ).decode(),
        "ssl.keystore.certificate.chain": issued.cert_chain_pems[0].bytes().decode(),
        "sasl.enabled.mechanisms": "PLAIN,OAUTHBEARER",
        "listener.name.sasl_ssl.plain.sasl.jaas.config": (
            f'{LOGIN_MODULES}.plain.PlainLoginModule required user_auc="{PASSWORD}";'
        ),
        "listener.name.sasl_ssl.oauthbearer.sasl.jaas.config": (
            f"{LOGIN_MODULES}.oauthbearer.OAuthBearerLoginModule required "
            'unsecuredLoginStringClaim_sub="broker";'
        ),
        "authorizer.class.name": "org.apache.kafka.metadata.authorizer.StandardAuthorizer",
        "super.users": "User:ANONYMOUS",
    }
    with ExitStack() as stack:
        broker = stack.enter_context(start_broker(properties))
        made = stack.enter_context(Guarded(broker.bootstrap_servers, tmp_path))
        made.config["kafka"]["bootstrap_servers"] = address
        made.config["kafka"]["client"] |= {
            "security.protocol": "SASL_SSL",
            "ssl.ca.location": str(tmp_path / "issuer.pem"),
        }
        made.create_inputs((2, 1))
        made.allow(documented_acls(made)["run"])
        yield made
        print(made.logs())


@pytest.mark.own_brokers
@pytest.mark.slow
def test_a_password_over_tls_and_the_documented_acls(guarded, tmp_path):
    guarded.allow_stalls()
    client, acls = guarded.config["kafka"]["client"], documented_acls(guarded)
    client |= {"sasl.mechanism": "PLAIN", "sasl.username": "auc", "sasl.password": PASSWORD}
    for state in ("state", "elsewhere"):  # restoring takes a client of its own
        guarded.send_messy(events=100)
        assert guarded.run_to_end(state=state).warnings() <= OF_A_BUSY_MACHINE
    guarded.check()

    wrong_password = guarded.start(kafka={"client": client | {"sasl.password": PASSWORD + "!"}})
    trusting_nobody = {key: value for key, value in client.items() if key != "ssl.ca.location"}
    untrusting = guarded.start(kafka={"client": trusting_nobody})
    assert "password" in wrong_password.refusal()
    assert "certificate" in untrusting.refusal()

    guarded.send_messy(events=10)
    for kind, name, words in [
        (ResourceType.GROUP, guarded.group, "not allowed to use the group"),
        (ResourceType.TRANSACTIONAL_ID, f"{guarded.group}-*", "not allowed to use transactional"),
        (ResourceType.TOPIC, guarded.topic("labels"), f"use topic {guarded.topic('labels')}"),
    ]:
        guarded.allow([acl for acl in acls["run"] if acl[:2] != (kind, name)])
        assert words in guarded.start("--exit-at-end").refusal()
    assert not any(PASSWORD in worker.log for worker in guarded.workers)

    guarded.allow(acls["watch"])
    watched = guarded.command("watch", "--once")
    assert (watched.returncode, watched.stderr) == (0, "")
    assert "default" in watched.stdout
    guarded.allow(acls["gate"])
    assert guarded.command("watch", "--once").returncode == 0
    with closing(Backlog(load_settings(tmp_path / "command.toml"))) as backlog:
        assert backlog.unread() > 0
    guarded.allow(acls["check"])
    assert "labels have a prediction" in guarded.command("check").stdout


@pytest.mark.own_brokers
@pytest.mark.slow
def test_oauth_tokens_are_renewed_and_a_wrong_callback_is_named(guarded, tmp_path):
    (tmp_path / "tokens.py").write_text(TOKENS)
    guarded.config["kafka"]["oauth_callback"] = "tokens:fetch"
    guarded.config["kafka"]["client"]["sasl.oauthbearer.config"] = "region=here"
    guarded.send_messy(events=100)
    worker = guarded.start()
    guarded.wait_until_read()
    given = tmp_path / "tokens-given"
    guarded.wait_until(lambda: given.read_text().count("region=here") > 3, "tokens to expire")
    guarded.run_to_end(state="elsewhere")  # after a rebalance, restores log in anew
    guarded.send_sources([guarded.clean(5)[0], [], []])
    guarded.wait_until_read()
    worker.stop()
    guarded.run_to_end()
    guarded.check()

    for name, code, words in [
        ("tokens:forged", 2, "refused the login"),
        ("tokens:broken", 1, "tokens:broken raised PermissionError"),
        ("tokens:in_milliseconds", 2, "seconds since 1970"),
        ("tokens:bare", 2, "must return (token, expiry)"),
        ("tokens:absent", 2, "has no attribute 'absent'"),
    ]:
        assert words in guarded.start(kafka={"oauth_callback": name}).refusal(code)
    assert not any(PASSWORD in worker.log for worker in guarded.workers)
