"""What someone is told when no broker can start. The programs and the engine here are fakes."""

import json
import os
import select
import socketserver
import subprocess
import sys
import tempfile
import threading
from http.server import BaseHTTPRequestHandler

import pytest

from worker.demo.broker import NoBrokerError, start_broker
from worker.demo.broker_jars import cache_dir
from worker.errors import UsageError, WorkerError

JAVA_17 = """[ "$1" = -version ] && { echo 'openjdk version "17.0.15"' >&2; exit; }\n"""


@pytest.fixture(autouse=True)
def install(monkeypatch, tmp_path_factory):
    """Start from a machine with only a shell. `install(name, script)` adds a program to it."""
    home = tmp_path_factory.mktemp("home")
    (home / "bin").mkdir()
    (home / "bin/sh").symlink_to("/bin/sh")
    (home / "tmp").mkdir()
    monkeypatch.setattr(tempfile, "tempdir", str(home / "tmp"))
    # testcontainers reads the home folder's settings once, and they would outrank DOCKER_HOST.
    monkeypatch.setattr("testcontainers.core.config.testcontainers_config.tc_properties", {})
    monkeypatch.delenv("AUC_BROKER", raising=False)
    for name, value in {
        "PATH": home / "bin",
        "HOME": home,
        "XDG_CACHE_HOME": home / "cache",
        "DOCKER_HOST": f"unix://{home}/socket",
    }.items():
        monkeypatch.setenv(name, str(value))

    def install(name, script):
        (home / "bin" / name).write_text(f"#!/bin/sh\n{script}\n")
        (home / "bin" / name).chmod(0o755)

    return install


def failure(kind=NoBrokerError):
    with pytest.raises(kind) as raised, start_broker():
        pass
    return str(raised.value)


def test_with_neither_engine_nor_java_one_line_says_what_to_install():
    assert failure() == (
        "Cannot start a Kafka broker: no container engine answers (install and start Docker), "
        "and there is no Java 17 or later (install it and Maven)"
    )


def test_without_testcontainers_it_names_the_extra(monkeypatch):
    monkeypatch.setitem(sys.modules, "testcontainers.core.docker_client", None)
    assert "install the 'demo' extra" in failure()


@pytest.mark.parametrize("version", ["1.8.0_402", "11.0.2"])
def test_an_old_java_is_not_enough(install, version):
    install("java", f"echo 'openjdk version \"{version}\"' >&2")
    assert "no Java 17 or later" in failure()


def test_java_without_maven_asks_for_maven(install):
    install("java", JAVA_17)
    assert "no Maven to fetch Kafka with" in failure()


def test_a_failed_download_gives_mavens_cause_and_caches_nothing(install):
    install("java", JAVA_17)
    install("mvn", "/bin/mkdir lib; echo '[ERROR] Network is unreachable'; echo more; exit 1")
    assert failure().endswith("([ERROR] Network is unreachable)")
    assert list(cache_dir().iterdir()) == []


def test_a_broker_that_dies_shows_its_log_and_leaves_no_files(install):
    install("java", JAVA_17 + "echo 'Could not reserve enough space'; exit 1")
    install("mvn", "/bin/mkdir lib")
    assert failure(WorkerError).endswith("Its log ends:\nCould not reserve enough space")
    assert os.listdir(tempfile.gettempdir()) == []


def test_insisting_on_one_kind_never_falls_back_to_the_other(monkeypatch):
    monkeypatch.setenv("AUC_BROKER", "container")
    assert "Java" not in failure()


def test_none_starts_neither(monkeypatch):
    monkeypatch.setenv("AUC_BROKER", "none")
    assert failure() == "Cannot start a Kafka broker: AUC_BROKER is 'none'"


def test_an_unknown_kind_is_a_usage_error(monkeypatch):
    monkeypatch.setenv("AUC_BROKER", "podman")
    assert failure(UsageError) == "AUC_BROKER is 'podman'; set it to 'container' or 'jvm'"


def test_the_java_process_dies_with_whoever_started_it(install, tmp_path):
    os.mkfifo(lifeline := tmp_path / "lifeline")
    install("java", JAVA_17 + f"exec /bin/sleep 600 >{lifeline}")
    install("mvn", "/bin/mkdir lib")
    script = "from worker.demo.broker import start_broker; start_broker().__enter__()"
    environment = os.environ | {"AUC_BROKER": "jvm", "TMPDIR": tempfile.gettempdir()}
    with (
        subprocess.Popen([sys.executable, "-c", script], env=environment) as parent,
        lifeline.open("rb") as held_by_java,
    ):
        parent.kill()
        has_ended, _, _ = select.select([held_by_java], [], [], 60)
    assert has_ended


class RefusingEngine(BaseHTTPRequestHandler):
    """It has one image, and will neither pull another nor run that one."""

    def do_GET(self):
        if self.path.endswith(("/version", "/_ping", "/images/present:1/json")):
            self.answer(200, ApiVersion="1.44", Id="1")
        else:
            self.answer(404, message="No such image")

    def do_POST(self):
        self.rfile.read(int(self.headers.get("Content-Length", 0)))
        self.answer(500, message="no space left on device")

    def answer(self, status, **fields):
        body = json.dumps(fields).encode()
        self.send_response(status)
        self.send_header("Content-Length", str(len(body)))
        self.end_headers()
        self.wfile.write(body)

    def log_message(self, *_):
        pass


@pytest.fixture
def refusing_engine(install):
    path = os.environ["DOCKER_HOST"].removeprefix("unix://")
    with socketserver.UnixStreamServer(path, RefusingEngine) as engine:
        threading.Thread(target=engine.serve_forever, args=[0.05]).start()
        yield
        engine.shutdown()


def test_an_image_that_cannot_be_pulled_is_named_and_java_is_tried(refusing_engine, monkeypatch):
    monkeypatch.setenv("AUC_KAFKA_IMAGE", "absent:1")
    message = failure()
    assert "the image absent:1 could not be pulled" in message
    assert "no space left on device" in message
    assert "no Java 17" in message


def test_a_container_that_cannot_start_gives_the_engines_reason(refusing_engine, monkeypatch):
    monkeypatch.setenv("AUC_KAFKA_IMAGE", "present:1")
    message = failure(WorkerError)
    assert "no space left on device" in message
    assert message.endswith("AUC_BROKER=jvm runs it with Java")
