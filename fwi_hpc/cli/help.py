"""The text of `--help`, without the Python types and ranges that typer would print."""

from typing import Any

from typer.core import TyperCommand


class PlainCommand(TyperCommand):
    def collect_usage_pieces(self, ctx: Any) -> list[str]:
        return ["[OPTIONS]", *map(_usage, self._of_kind("argument", ctx))]

    def format_options(self, ctx: Any, formatter: Any) -> None:
        for kind in "argument", "option":
            if rows := [(_spelling(p), _meaning(p)) for p in self._of_kind(kind, ctx)]:
                with formatter.section(f"{kind.title()}s"):
                    formatter.write_dl(rows)

    def _of_kind(self, kind: str, ctx: Any) -> list[Any]:
        return [each for each in self.get_params(ctx) if each.param_type_name == kind]


def _usage(argument: Any) -> str:
    name = argument.metavar + "..." * (argument.nargs == -1)
    return name if argument.required else f"[{name}]"


def _spelling(parameter: Any) -> str:
    flags = sorted(parameter.opts, key=len) if parameter.param_type_name == "option" else []
    return f"{', '.join(flags)} {parameter.metavar or ''}".strip()


def _meaning(parameter: Any) -> str:
    if parameter.required:
        return parameter.help + " Required." * (parameter.param_type_name == "option")
    stated = parameter.default and not getattr(parameter, "is_flag", False)
    return parameter.help + (f" Default: {parameter.default}." if stated else "")
