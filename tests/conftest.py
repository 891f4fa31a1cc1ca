import os
from pathlib import Path

import pytest

# Kernels index without checks. Tests, and the commands that they start, turn them on.
os.environ.setdefault("NUMBA_BOUNDSCHECK", "1")


@pytest.fixture(scope="session")
def data():
    """The folder of published data sets."""
    if not os.environ.get("GTP_DATA"):
        pytest.skip("GTP_DATA is not set")
    return Path(os.environ["GTP_DATA"])


@pytest.fixture
def write(tmp_path):
    """Write text or bytes to a file of the test's own, and return its path."""

    def write(content, name="trees.nwk"):
        path = tmp_path / name
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return str(path)

    return write
