import shlex
from types import SimpleNamespace

import pytest

from jaxmort.cli.main import main


@pytest.fixture
def run(tmp_path, monkeypatch, capsys, denmark):
    """Run a command in a scratch folder that holds the sample as `dk.csv`."""
    monkeypatch.chdir(tmp_path)
    denmark.to_frame().to_csv("dk.csv", index=False)

    def command(line):
        with pytest.raises(SystemExit) as stop:
            main(shlex.split(line))
        printed = capsys.readouterr()
        return SimpleNamespace(status=stop.value.code, out=printed.out, err=printed.err)

    return command
