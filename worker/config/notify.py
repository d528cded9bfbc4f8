"""The `[notify]` table: where the news of incidents is sent."""

from typing import Annotated, Final
from urllib.parse import urlsplit

from pydantic import AfterValidator, BeforeValidator, Field, SecretStr

from worker.config.section import Section, as_list

_MAX_URLS: Final = 16


def is_webhook(url: str) -> bool:
    return url.lower().startswith(("http://", "https://"))


def _check_url(secret: SecretStr) -> SecretStr:
    url = secret.get_secret_value().strip()
    if is_webhook(url):
        try:
            is_sound = urlsplit(url).hostname and urlsplit(url).port != 0
        except ValueError:  # whose words may repeat the URL
            is_sound = False
    else:
        from worker.config.services import service_of  # Apprise takes a while to load

        is_sound = service_of(url) is not None
    if not is_sound:
        raise ValueError('each must be an "https://" URL, or one that Apprise knows')
    return SecretStr(url)


class NotifySettings(Section):
    """The `[notify]` table. A URL is a secret."""

    urls: Annotated[
        tuple[Annotated[SecretStr, AfterValidator(_check_url)], ...],
        Field(max_length=_MAX_URLS),
        BeforeValidator(as_list),
    ] = ()
