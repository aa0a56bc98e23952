import os

import pytest
from hypothesis import HealthCheck, settings

from rtdask.cluster.clients import connect

settings.register_profile(
    "seeded", derandomize=True, deadline=None, database=None, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")
# Worker processes inherit this, so no test's S3 client ever looks for an instance's credentials.
os.environ["AWS_EC2_METADATA_DISABLED"] = "true"


@pytest.fixture(scope="module")
def client():
    """Two real worker processes."""
    with connect({"kind": "local"}, workers=2) as client:
        yield client
