import io
import json
import sys

import pytest

from vi2d.cli import main


@pytest.fixture
def watching(monkeypatch, capsys):
    """From a watch's input to its messages and its remarks, or to the error where `status` is 2."""

    def run(text, *words, folder, status=0):
        content = text if isinstance(text, bytes) else "".join(text).encode()
        monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(content)))
        capsys.readouterr()
        assert main(["watch", str(folder), *map(str, words)]) == status
        output, remarks = capsys.readouterr()
        return [json.loads(line) for line in output.splitlines()], remarks

    return run
