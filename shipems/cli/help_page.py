"""Has `--help` say what each flag takes in a user's words. Typer would show its Python type."""

from pathlib import Path
from typing import Any, Literal, get_args, get_origin, get_type_hints

from typer.core import TyperGroup

from shipems.cli.repeated_flags import KeepsEveryValue

# For flags that take the same in every command. Any other may give its own `metavar`.
_TAKES = {
    "FILE": ("--ship", "--mission", "--events", "--map", "--token-file"),
    "DIR": ("--keys", "--record", "--state"),
    "ENDPOINT": ("--telemetry", "--commands", "--plant-control"),
    "HOST:PORT": ("--metrics",),
    "SECONDS": ("--seconds", "--timeout", "--time-limit"),
}


def _leaves(annotation: Any) -> list[Any]:
    """The types within an annotation such as `list[Path] | None`. A `Literal` is one."""
    if get_origin(annotation) in (None, Literal):
        return [annotation]
    return [leaf for part in get_args(annotation) for leaf in _leaves(part)]


def _value_name(flag: str, annotation: Any) -> str:
    types = _leaves(annotation)
    if choices := [choice for each in types for choice in get_args(each)]:
        return "|".join(map(str, choices))
    for name, flags in _TAKES.items():
        if flag in flags:
            return name
    if int in types or float in types:
        return "N"
    return "PATH" if Path in types else flag.rpartition("-")[2].upper()


def _name_values(command: Any, context: Any) -> None:
    annotations = get_type_hints(command.callback)
    for each in command.get_params(context):
        if each.param_type_name == "argument":
            # Its name says what it is, and Typer has no setting that hides its type.
            each.display_type_rich = lambda ctx: None
        elif each.metavar is None:
            each.metavar = "" if each.is_flag else _value_name(each.opts[0], annotations[each.name])


class Command(KeepsEveryValue):
    def format_help(self, ctx: Any, formatter: Any) -> None:
        _name_values(self, ctx)
        super().format_help(ctx, formatter)


class Group(TyperGroup):
    def format_help(self, ctx: Any, formatter: Any) -> None:
        _name_values(self, ctx)
        super().format_help(ctx, formatter)
