from keras_models.training.cross_entropy import sequence_cross_entropy  # noqa
