import pytest

from tests.jobs.cluster import three_hosts
from tests.workflow.case import case_fixture  # noqa: F401


@pytest.fixture(scope="module")
def hosts():
    with three_hosts() as made:
        yield made
