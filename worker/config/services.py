"""Slack, PagerDuty and the other services that Apprise knows by their URLs."""

import logging

import apprise

logging.getLogger("apprise").disabled = True  # its lines may hold parts of a URL

_ASSET = apprise.AppriseAsset(app_id="auc-worker", app_desc="auc-worker", async_mode=False)


def service_of(url: str) -> apprise.Apprise | None:
    """None if Apprise cannot use the URL."""
    if url.lower().startswith("pagerduty://") and "action=" not in url:
        url += f"{'&' if '?' in url else '?'}action=map"  # or an incident's end would page again
    service = apprise.Apprise(asset=_ASSET)
    return service if service.add([url]) else None
