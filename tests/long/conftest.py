from tests.integration.conftest import deployment, scattered  # noqa: F401
