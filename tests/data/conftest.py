import pytest


@pytest.fixture(autouse=True)
def cache(tmp_path, monkeypatch):
    """An empty folder in place of the user's cache."""
    folder = tmp_path / "cache"

    monkeypatch.setattr("vi2d.data.named.catalogue.user_cache_path", lambda *args, **kwargs: folder)
    return folder


@pytest.fixture
def write(tmp_path):
    """Saves text or bytes under a name, and returns the path as a string."""

    def save(content, name="data.csv"):
        path = tmp_path / name
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return str(path)

    return save
