import pytest

from jaxprony._cli.main import main


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    """The command in this process, where it shares the programs of the other tests."""
    monkeypatch.chdir(tmp_path)
    return lambda *words: (main(" ".join(words).split()), *capsys.readouterr())
