from experiments.harness.command import main
from experiments.sleeptransformer.settings import EXPERIMENT

main(EXPERIMENT)
