from functools import partial

from keras_models.training.trainer import Trainer

StatefulTrainer = partial(Trainer, carry_state=True)
