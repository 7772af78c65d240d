"""`hypnolab run PAPER`, the same as `python -m experiments.PAPER`."""

import click

from experiments.harness import build_command, list_papers, load_experiment
from hypnolab.cli.compare import show_comparison

CORE_PAPERS = ("phan2018_cnn", "phan2018_arnn", "lekah_seq2seq", "giri2016_dbn_lstm", "moradi2021_wvd")


class _Papers(click.Group):
    def list_commands(self, ctx: click.Context) -> list[str]:
        return list_papers()

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command:
        return build_command(load_experiment(cmd_name), show_comparison)

    def format_commands(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        others = [paper for paper in list_papers() if paper not in CORE_PAPERS]
        for title, papers in (("The five core papers", CORE_PAPERS), ("Baselines and other models", others)):
            with formatter.section(title):
                formatter.write_dl([(paper, load_experiment(paper).title) for paper in papers])


@click.group("run", cls=_Papers, subcommand_metavar="PAPER|FILE.py [OPTIONS]")
def command() -> None:
    """Train and test a paper's method, and show the result beside the published one.

    FILE.py is your own experiment: a file that defines EXPERIMENT.
    `hypnolab run PAPER --help` lists the options.
    """
