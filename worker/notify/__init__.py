"""Send the news of incidents to `notify.urls`."""
