from experiments.harness.command import main
from experiments.seqsleepnet.settings import EXPERIMENT

main(EXPERIMENT)
