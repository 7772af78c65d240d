from experiments.deepsleepnet.settings import EXPERIMENT
from experiments.harness.command import main

main(EXPERIMENT)
