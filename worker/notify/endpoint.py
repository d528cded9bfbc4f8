"""One place that is told of incidents: a webhook, or a service that Apprise knows."""

from typing import Final

import orjson
import requests
from pydantic import SecretStr

from worker.config.notify import is_webhook
from worker.config.services import service_of
from worker.core.pool.rules.rule import Alert
from worker.logs import one_line

_TIMEOUT_S: Final = 10
# Chat services make mentions and links of these. Each becomes a character that only looks alike.
_INERT: Final = str.maketrans({"<": "\u2039", ">": "\u203a", "@": "\uff20", "[": "\uff3b"})
_KINDS: Final = {"opened": "failure", "open": "warning", "closed": "success"}


class Undelivered(Exception):
    """Why an endpoint did not take a message, in words that hold no part of its URL."""


class Endpoint:
    """One of `notify.urls`. Its `name` says which, and gives nothing away."""

    def __init__(self, number: int, url: SecretStr) -> None:
        self._url = url.get_secret_value()
        self.name = f"notify.urls[{number}] ({self._url.partition('://')[0][:20].lower()})"

    def send(self, event: Alert) -> None:
        """Raises `Undelivered`."""
        text = _inert(event["message"])
        if is_webhook(self._url):
            self._post(orjson.dumps(event | {"text": text}))
            return
        # One incident keeps one title, by which PagerDuty and Opsgenie know what to resolve.
        about = "the stream" if event["model"] is None else repr(event["model"])
        title = _inert(f"{event['group_id']}: incident {event['incident']} on {about}")
        state, service = event["incident_state"], service_of(self._url)
        body = f"{'Still open' if state == 'open' else state.title()}. {text}"
        if not (service and service.notify(body, title, _KINDS[state], body_format="text")):
            raise Undelivered("the service refused the message, or could not be reached")

    def _post(self, body: bytes) -> None:
        headers = {"Content-Type": "application/json"}
        try:
            # A redirect would turn it into a GET, whose success says nothing.
            with requests.post(
                self._url,
                body,
                headers=headers,
                timeout=_TIMEOUT_S,
                allow_redirects=False,
                stream=True,
            ) as answer:
                status = answer.status_code
        except (requests.RequestException, ValueError) as error:
            raise Undelivered(f"no answer ({type(error).__name__})") from None
        if not 200 <= status < 300:
            raise Undelivered(f"it answered with status {status}")


def _inert(text: str) -> str:
    return one_line(text).translate(_INERT)
