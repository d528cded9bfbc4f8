"""What an endpoint is sent, and what is said when it fails."""

import subprocess
import sys

import pytest
import requests
from pydantic import SecretStr

from tests.endpoint import SECRET, Endpoint
from worker.config import load_settings
from worker.core.findings.words import of_window
from worker.core.windows.names import WindowName
from worker.errors import UsageError
from worker.notify import endpoint

EVENT = {
    "group_id": "g",
    "incident": 3,
    "incident_state": "opened",
    "model": "fraud",
    "segment": {"country": "<!channel>"},
    "message": "country = '<!channel> @everyone [a](b)': The AUC is 0.5.",
}


def send(url, **fields):
    endpoint.Endpoint(0, SecretStr(url)).send(EVENT | fields)


def check(tmp_path, *urls):
    (tmp_path / "w.toml").write_text(f"[notify]\nurls = {list(urls)}")
    command = [sys.executable, "-m", "worker", "check", "--notify", "-c", tmp_path / "w.toml"]
    result = subprocess.run(command, capture_output=True, text=True)
    assert SECRET not in result.stdout + result.stderr
    return result


def test_a_webhook_gets_the_event_and_a_text_that_mentions_nobody():
    with Endpoint() as hook:
        send(hook.url)
    (body,) = hook.taken
    text = body.pop("text")
    assert body == EVENT
    assert "channel" in text
    assert set(text).isdisjoint("<>@[")


def test_a_class_is_named_in_the_text_but_mentions_nobody():
    message = of_window(WindowName("router"), "@all") + "The AUC is 0.5."
    with Endpoint() as hook:
        send(hook.url, segment={}, message=message, **{"class": "@all"})
    (body,) = hook.taken
    assert body["class"] == "@all"
    assert body["text"] == "Model 'router', class '\uff20all': The AUC is 0.5."


@pytest.fixture
def posted(monkeypatch):
    """The services' addresses are fixed, so their requests go to loopback instead."""
    with Endpoint() as hook:
        real = requests.Session.request

        def redirected(self, method, url, **options):
            return real(self, method, hook.url, **options)

        monkeypatch.setattr(requests.Session, "request", redirected)
        yield hook.taken


def test_pagerduty_resolves_the_incident_that_it_opened(posted):
    for incident, state in (3, "opened"), (4, "opened"), (3, "open"), (3, "closed"):
        send("pagerduty://integration@key", incident=incident, incident_state=state)
    assert [it["event_action"] for it in posted] == ["trigger"] * 3 + ["resolve"]
    keys = [it["dedup_key"] for it in posted]
    assert keys[0] == keys[2] == keys[3] != keys[1]


def test_slack_gets_no_mention(posted):
    with pytest.raises(endpoint.Undelivered):  # it answers "ok", and this endpoint nothing
        send("slack://T1JJ3T3L2/A1BRTD4JD/TIiajkdnlazkcOXrIdevi7FQ")
    assert "channel" in str(posted)
    assert "<!channel" not in str(posted)


def test_check_tries_each_and_names_none(tmp_path):
    with Endpoint() as good, Endpoint() as bad:
        bad.status = 302
        assert check(tmp_path, good.url, f"json://{good.address}").returncode == 0
        result = check(tmp_path, bad.url, f"json://{bad.address}", good.url)
    assert len(good.taken) == 3
    assert (result.returncode, result.stderr) == (2, "")
    assert "notify.urls[0] (http) did not take it: it answered with status 302" in result.stdout
    assert "notify.urls[1] (json) did not take it" in result.stdout
    assert "no answer (ConnectionError)" in check(tmp_path, good.url).stdout
    assert "Set notify.urls" in check(tmp_path).stdout


@pytest.mark.parametrize("url", [SECRET, f"nosuch://{SECRET}", f"http://host:{SECRET}", "https://"])
def test_a_bad_url_is_refused_and_not_repeated(tmp_path, url, capfd):
    (tmp_path / "w.toml").write_text(f"[notify]\nurls = '{url}'")
    with pytest.raises(UsageError, match=r"notify\.urls: each must be") as refusal:
        load_settings(tmp_path / "w.toml")
    assert SECRET not in str(refusal.value) + "".join(capfd.readouterr())
