import sys
import warnings
from types import SimpleNamespace

import pytest

from gpuclust.cli import main


@pytest.fixture
def command(monkeypatch, capsys, tmp_path):
    """Runs `gpuclust` in an empty folder."""
    monkeypatch.chdir(tmp_path)

    def run(*arguments):
        monkeypatch.setattr(sys, "argv", ["gpuclust", *arguments])
        shown = warnings.catch_warnings(action="always", category=UserWarning)
        with pytest.raises(SystemExit) as stop, shown:
            main()
        printed = capsys.readouterr()
        return SimpleNamespace(status=stop.value.code, out=printed.out, err=printed.err)

    return run
