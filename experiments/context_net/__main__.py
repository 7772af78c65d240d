from experiments.context_net.settings import EXPERIMENT
from experiments.harness.command import main

main(EXPERIMENT)
