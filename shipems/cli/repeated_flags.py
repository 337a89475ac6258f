"""No command loses a value to a flag that is given twice."""

import copy
from typing import Any

from typer.core import TyperCommand

from shipems_protocol.errors import InputError
from shipems_protocol.names import quote_all


class KeepsEveryValue(TyperCommand):
    """A flag that takes one value is refused two different ones, where the parser would keep the last."""

    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        gathering = copy.copy(self)
        gathering.params = [copy.copy(param) for param in self.params]
        single = [
            param for param in gathering.params if param.param_type_name == "option" and not param.multiple
        ]
        for param in single:
            param.multiple = True
        given = gathering.make_parser(ctx).parse_args(args=list(args))[0]
        for param in single:
            values = list(dict.fromkeys(map(str, given.get(param.name or "", ()))))
            if len(values) > 1:
                together = ", or put logs that belong together in a folder and name that"
                is_log = param.opts[0] == "--mission" or param.metavar == "LOG"
                raise InputError(
                    f"{param.opts[0]} takes one value, and was given {quote_all(values)}; "
                    f"give it once{together * is_log}"
                )
        return super().parse_args(ctx, args)
