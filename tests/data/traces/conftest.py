import pytest


@pytest.fixture
def write(tmp_path):
    """write(lines) saves lines of text, or bytes, and returns the path."""

    def save(content, name="trace.csv", encoding="utf-8"):
        if not isinstance(content, str | bytes):
            content = "\n".join(content) + "\n"
        path = tmp_path / name
        path.write_bytes(content if isinstance(content, bytes) else content.encode(encoding))
        return path

    return save
