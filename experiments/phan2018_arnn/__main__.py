from experiments.harness.command import main
from experiments.phan2018_arnn.settings import EXPERIMENT

main(EXPERIMENT)
