from importlib import import_module

import pytest
import typer

from shipems.cli.app import COMMANDS
from shipems.cli.repeated_flags import KeepsEveryValue
from shipems_protocol.errors import InputError
from tests.support import run_shipems


def command(name):
    app = typer.Typer(add_completion=False)
    app.command(name, cls=KeepsEveryValue)(getattr(import_module(f"shipems.cli.{name}"), name))
    return typer.main.get_command(app)


@pytest.mark.parametrize("name", COMMANDS)
def test_every_flag_that_takes_one_value_refuses_two(name):
    for param in command(name).params:
        if param.param_type_name == "option" and not param.multiple and not param.is_flag:
            with pytest.raises(InputError, match=f'{param.opts[0]} takes one value, and was given "1", "2"'):
                command(name).make_context(name, [param.opts[0], "1", f"{param.opts[0]}=2"])


def test_a_list_and_a_value_given_twice_lose_nothing():
    words = ["--policy", "rules", "--policy", "rho", "--to", "2h", "--to", "2h", "--force", "--force"]
    given = command("compare").make_context("compare", words).params
    assert (list(given["policy"]), given["end"], given["force"]) == (["rules", "rho"], "2h", True)


def test_two_logs_are_refused_with_the_way_to_give_both(tmp_path):
    done = run_shipems("init", "--from", "a.csv", "--from", "b.csv", cwd=tmp_path)
    assert done.returncode == 2
    assert '"a.csv", "b.csv"' in done.stderr and "in a folder" in done.stderr
