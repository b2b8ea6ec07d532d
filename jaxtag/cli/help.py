"""Commands whose help is short: it has sections, and only names the flags that few runs need."""

import os
from typing import Any

import click

_HELP_ALL = "jaxtag.help_all"


class Flag(click.Option):
    """An option in one `section` of the help. A `rare` one is explained only by --help-all."""

    def __init__(self, *args: Any, section: str = "Options", rare: bool = False, **kwargs: Any) -> None:
        super().__init__(*args, **kwargs)
        self.section, self.rare = section, rare

    def get_help_record(self, ctx: click.Context) -> tuple[str, str] | None:
        record = super().get_help_record(ctx)
        return record and (record[0], self.help or "")  # without click's [1<=x<=1000000000]


class Command(click.Command):
    """A command that is listed under a `topic`."""

    def __init__(self, *args: Any, topic: str, **kwargs: Any) -> None:
        super().__init__(*args, **kwargs)
        self.topic = topic
        if any(getattr(each, "rare", False) for each in self.params):
            settings: dict[str, Any] = {"is_flag": True, "is_eager": True, "expose_value": False}
            self.params.append(
                click.Option(["--help-all"], callback=_help_all, help="Explain every flag.", **settings)
            )

    def parse_args(self, ctx: click.Context, args: list[str]) -> list[str]:
        """A flag whose value is optional does not take the file that follows it."""
        optional = {
            name for each in self.params if getattr(each, "flag_value", None) == "" for name in each.opts
        }
        bare = [
            f"{arg}=" if arg in optional and _is_file(after) else arg
            for arg, after in zip(args, [*args[1:], ""], strict=False)
        ]
        return super().parse_args(ctx, bare)

    def format_options(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        sections: dict[str, tuple[list[tuple[str, str]], list[str]]] = {}
        for parameter in self.get_params(ctx):
            if isinstance(parameter, click.Option) and (record := parameter.get_help_record(ctx)):
                explained, others = sections.setdefault(getattr(parameter, "section", "Help"), ([], []))
                if getattr(parameter, "rare", False) and not ctx.meta.get(_HELP_ALL):
                    others.append(record[0])
                else:
                    explained.append(record)
        for title, (explained, others) in sections.items():
            with formatter.section(title):
                if explained:
                    formatter.write_dl(explained)
                for line in _lines(others, formatter.width - formatter.current_indent, bool(explained)):
                    formatter.write(f"{' ' * formatter.current_indent}{line}\n")


class Group(click.Group):
    """Lists its commands by topic, in the order in which they were added."""

    topic = "Other methods"

    def format_commands(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        topics: dict[str, list[tuple[str, str]]] = {}
        for name, command in self.commands.items():
            topics.setdefault(getattr(command, "topic", ""), []).append((name, command.short_help or ""))
        for title, records in topics.items():
            with formatter.section(title):
                formatter.write_dl(records)


def _help_all(ctx: click.Context, _: click.Parameter, asked: bool) -> None:
    if asked:
        ctx.meta[_HELP_ALL] = True
        click.echo(ctx.get_help())
        ctx.exit()


def _lines(flags: list[str], width: int, also: bool) -> list[str]:
    """The flags with commas between them. No line ends inside one."""
    lines = ["Also"] if flags and also else []
    for item in [*(f"{name}," for name in flags[:-1]), *flags[-1:]]:
        if lines and len(lines[-1]) + len(item) < width:
            lines[-1] += f" {item}"
        else:
            lines.append(item)
    return lines


def _is_file(text: str) -> bool:
    from jaxtag.cli.values import file_of

    return os.path.exists(file_of(text))
