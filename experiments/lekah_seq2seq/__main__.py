from experiments.harness.command import main
from experiments.lekah_seq2seq.settings import EXPERIMENT

main(EXPERIMENT)
