from experiments.harness.command import main
from experiments.tinysleepnet.settings import EXPERIMENT

main(EXPERIMENT)
