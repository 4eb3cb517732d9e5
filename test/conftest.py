"""Settings for every test: one thread, repeatable examples, and DDS that stays on this machine."""

import os
import signal

os.environ.setdefault("OMP_NUM_THREADS", "1")
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
os.environ.setdefault("MPLBACKEND", "Agg")

import pytest
from hypothesis import settings

from ccpa_ros.launching.network import on_localhost, private_domain

settings.register_profile("ccpa", derandomize=True, deadline=None, database=None)
settings.load_profile("ccpa")

# A script's background job ignores Ctrl-C, and so would the processes that the tests send it to.
signal.signal(signal.SIGINT, signal.default_int_handler)


@pytest.fixture(scope="session", autouse=True)
def _private_network(tmp_path_factory):
    with pytest.MonkeyPatch.context() as patch, private_domain() as domain:
        local = on_localhost(os.environ)
        for name in os.environ.keys() - local.keys():
            patch.delenv(name)
        for name, _ in local.items() - os.environ.items():
            patch.setenv(name, local[name])
        patch.setenv("ROS_DOMAIN_ID", str(domain))
        patch.setenv("ROS_LOG_DIR", str(tmp_path_factory.mktemp("ros_log")))
        yield


@pytest.fixture
def ros_domain(monkeypatch):
    """A DDS domain for this test alone, also in the environment that its processes inherit."""
    with private_domain() as domain:
        monkeypatch.setenv("ROS_DOMAIN_ID", str(domain))
        yield domain
