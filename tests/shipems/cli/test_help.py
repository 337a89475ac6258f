import re

import pytest

from shipems.cli import app


@pytest.fixture
def help_of(monkeypatch, capsys):
    monkeypatch.setenv("COLUMNS", "200")
    monkeypatch.setattr("shipems_protocol.logs.configure_logs", lambda: None)

    def page(*command):
        monkeypatch.setattr("sys.argv", ["shipems", *command, "--help"])
        with pytest.raises(SystemExit, match="0"):
            app.main()
        return re.sub(r"\x1b\[[\d;]*m", "", capsys.readouterr().out)

    return page


def test_no_flag_or_argument_shows_a_python_type(help_of):
    pages = [help_of(), *map(help_of, app.COMMANDS)]
    assert all("--help" in page for page in pages)
    assert [found for page in pages for found in re.findall(r"<[a-z].*>", page)] == []


def test_a_switch_takes_nothing_and_a_value_is_named(help_of):
    page = help_of("plant")
    for shown in ("--force +Replace", "--ship +FILE ", "--seed +N ", r"--plant +ideal\|dynamic "):
        assert re.search(shown, page), shown
