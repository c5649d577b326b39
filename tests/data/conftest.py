import pytest


@pytest.fixture
def write(tmp_path):
    """Saves text or bytes under a name, and returns the path as a string."""

    def save(content, name="data.csv"):
        path = tmp_path / name
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return str(path)

    return save
