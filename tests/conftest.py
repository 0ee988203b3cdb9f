import os
import signal

import pytest
from hypothesis import HealthCheck, settings

pytest.register_assert_rewrite("tests.support")

settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=40,
    suppress_health_check=[HealthCheck.too_slow],
)
settings.load_profile("seeded")


@pytest.hookimpl(tryfirst=True)
def pytest_xdist_auto_num_workers(config):
    """A worker for each core, but none for single files, where starting them costs too much."""
    if any(not os.path.isdir(name) for name in config.option.file_or_dir):
        return 0
    return None


def pytest_configure(config):
    """A background job inherits an ignored SIGINT, and some tests press Ctrl-C."""
    signal.signal(signal.SIGINT, signal.default_int_handler)
