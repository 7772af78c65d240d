from keras_models.training.trainer import Trainer as RecurrentTrainer  # noqa
