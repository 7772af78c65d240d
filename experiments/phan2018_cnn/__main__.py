from experiments.harness.command import main
from experiments.phan2018_cnn.settings import EXPERIMENT

main(EXPERIMENT)
