"""The `hypnolab` command. Each subcommand is imported only when it is used."""

import importlib
from typing import NoReturn

import click

from experiments.harness import HELP, run_command

COMMANDS = ("run", "compare", "evaluate", "agree", "stage", "review", "adapt", "statistics", "inspect")


class _LazyCommands(click.Group):
    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(COMMANDS)

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        return importlib.import_module(f"hypnolab.cli.{cmd_name}").command if cmd_name in COMMANDS else None


@click.group("hypnolab", cls=_LazyCommands, context_settings=HELP)
@click.version_option(package_name="hypnolab")
def command() -> None:
    """Automatic sleep staging: run papers, test your models and stage your nights. Not for diagnosis."""


def main() -> NoReturn:
    run_command(command)
