import pytest

from tests.service.support import Server


@pytest.fixture(scope="session")
def server(tmp_path_factory):
    """One server for the tests that leave it as they found it, but for their finished jobs."""
    with Server(tmp_path_factory.mktemp("service"), "--workers", 2) as running:
        yield running
