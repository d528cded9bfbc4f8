from tests.integration.conftest import deployment  # noqa: F401
