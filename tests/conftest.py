import os
import random

import hypothesis
import pytest

os.environ["NO_GCE_CHECK"] = "true"
# Each worker has one core, on which idle BLAS threads would spin.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

pytest_plugins = ["outside_data", "cloud_storage"]

# Seeded, and with no limit on an example's time.
hypothesis.settings.load_profile("ci")


@pytest.fixture(autouse=True)
def seeded(request):
    """What the product draws from `random` is the same in every run of a test."""
    random.seed(request.node.nodeid)
