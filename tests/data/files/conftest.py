import pytest

from rocsurv import read_data


@pytest.fixture
def saved(tmp_path):
    """The path of a file with this content. It has no suffix, since the content says what it is."""

    def saved(content):
        path = tmp_path / "study"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return path

    return saved


@pytest.fixture
def read(saved):
    return lambda content, **options: read_data(saved(content), **options)


@pytest.fixture
def report(capsys):
    """What has been printed, on one line."""
    return lambda: " ".join(capsys.readouterr().out.split())
