import sys
from types import SimpleNamespace

import pytest

from gpuclust.cli import main


@pytest.fixture
def command(monkeypatch, capsys, tmp_path):
    """Runs `gpuclust` in an empty folder."""
    monkeypatch.chdir(tmp_path)

    def run(*arguments):
        monkeypatch.setattr(sys, "argv", ["gpuclust", *arguments])
        with pytest.raises(SystemExit) as stop:
            main()
        printed = capsys.readouterr()
        return SimpleNamespace(status=stop.value.code, out=printed.out, err=printed.err)

    return run
