from experiments.harness.command import main
from experiments.moradi2021_wvd.settings import EXPERIMENT

main(EXPERIMENT)
