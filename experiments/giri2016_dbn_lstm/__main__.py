from experiments.giri2016_dbn_lstm.settings import EXPERIMENT
from experiments.harness.command import main

main(EXPERIMENT)
