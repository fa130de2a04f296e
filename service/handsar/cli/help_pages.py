"""Help pages in a user's words. Typer's own pages name Python's types, and cut text short in 80 columns."""

from pathlib import Path
from typing import Any, get_args

import typer
from typer.core import TyperArgument, TyperCommand, TyperGroup, TyperOption

_PLACEHOLDERS = {int: "N", float: "NUMBER", Path: "FILE"}


class PlainHelpGroup(TyperGroup):
    """As the root, it serves every command below it. An option's own `metavar` stays."""

    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        _make_plain(self, ctx)  # not sooner, since Typer adds --help and the completion options late
        if not args and self.no_args_is_help and not ctx.resilient_parsing:
            typer.echo(ctx.get_help())  # on standard output, where a pager finds it
            ctx.exit(2)
        return super().parse_args(ctx, args)

    def format_commands(self, ctx: Any, formatter: Any) -> None:
        summaries = [(name, (command.help or "").partition("\n\n")[0]) for name, command in self.commands.items()]
        with formatter.section("Commands"):
            formatter.write_dl(summaries)


class _PlainCommand(TyperCommand):
    """Lists its options under the headings that their `rich_help_panel` gives."""

    def format_options(self, ctx: Any, formatter: Any) -> None:
        sections: dict[str, list[tuple[str, str]]] = {"Arguments": [], "Options": []}
        for parameter in self.get_params(ctx):
            if record := parameter.get_help_record(ctx):
                usual = "Arguments" if isinstance(parameter, TyperArgument) else "Options"
                sections.setdefault(getattr(parameter, "rich_help_panel", None) or usual, []).append(record)
        for heading, records in sections.items():
            if records:
                with formatter.section(heading):
                    formatter.write_dl(records, col_max=26)


class _PlainArgument(TyperArgument):
    """Shown by its name alone."""

    def display_type_rich(self, ctx: Any) -> None:
        return None

    def get_usage_pieces(self, ctx: Any) -> list[str]:
        name = self.display_name_raw + ("" if self.nargs == 1 else "...")
        return [name if self.required else f"[{name}]"]


def _make_plain(command: Any, ctx: Any) -> None:
    # Classes are changed afterwards so that no command has to ask, and since Typer offers no choice for arguments.
    command.__class__ = PlainHelpGroup if isinstance(command, TyperGroup) else _PlainCommand
    for subcommand in getattr(command, "commands", {}).values():
        _make_plain(subcommand, ctx)
    for parameter in command.get_params(ctx):
        if isinstance(parameter, TyperArgument):
            parameter.__class__ = _PlainArgument
            parameter.metavar = parameter.metavar or parameter.name.upper()
        elif not parameter.is_flag:
            parameter.metavar = parameter.metavar or _placeholder(parameter)


def _placeholder(option: TyperOption) -> str:
    if choices := option.type_descriptor.choices:
        return "|".join(map(str, choices))
    kind = option.type_descriptor.annotation
    return " ".join(_PLACEHOLDERS.get(part, "TEXT") for part in get_args(kind) or [kind])
