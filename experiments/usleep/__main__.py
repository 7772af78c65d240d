from experiments.harness.command import main
from experiments.usleep.settings import EXPERIMENT

main(EXPERIMENT)
