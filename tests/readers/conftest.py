import warnings

import pytest

from fpstab.problems.readers import FileWarning, read_problem


@pytest.fixture(autouse=True)
def _no_unexpected_doubts():
    with warnings.catch_warnings(action="error", category=FileWarning):
        yield


@pytest.fixture(scope="session")
def write(tmp_path_factory):
    """Write text or bytes to a file, by default under a name that says nothing of the format."""
    folder = tmp_path_factory.mktemp("files")

    def write(content, name="input"):
        path = folder / name
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return path

    return write


@pytest.fixture(scope="session")
def read(write):
    """Read text or bytes as a file, and return its matrix as nested lists."""

    def read(content, name="input", **options):
        return read_problem(write(content, name), **options).A.toarray().tolist()

    return read
