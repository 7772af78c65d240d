import numpy as np
import pytest

from keras_models.training.sequence_loss import sequence_cross_entropy
from keras_models.training.stateful_trainer import StatefulTrainer

# isort: split
import keras

X = np.random.default_rng(0).normal(size=(1, 2, 3, 4)).astype("f4")
STAGES = np.array([[[0, 1, 2], [3, 4, -1]]])


def small_model():
    rnn = keras.layers.SimpleRNN(3, return_sequences=True, stateful=True, unroll=True, name="rnn")
    return keras.Sequential([keras.Input((3, 4), batch_size=2), rnn, keras.layers.Dense(5, "softmax")])


def test_the_state_carries_until_new_sequences_begin_and_is_part_of_a_checkpoint():
    trainer = StatefulTrainer(small_model(), keras.optimizers.SGD(0.0), sequence_cross_entropy, clip_norm=1)
    first, carried, again = (trainer.run((X, np.array([begins])), STAGES) for begins in (True, False, True))
    assert again == first != carried
    assert any(variable is trainer.model.get_layer("rnn").states[0] for variable in trainer.variables)


def test_one_norm_clips_all_gradients_and_a_layer_may_have_its_own_rate():
    model, sgd = small_model(), keras.optimizers.SGD
    before = model.get_weights()
    trainer = StatefulTrainer(
        model, sgd(10.0), sequence_cross_entropy, clip_norm=0.01, layer_optimizers={"rnn": sgd(1.0)}
    )
    trainer.run((X, np.array([True])), STAGES)
    rates = [1, 1, 1, 10, 10]
    gradients = [
        (old - new) / rate for old, new, rate in zip(before, model.get_weights(), rates, strict=True)
    ]
    assert all(gradient.any() for gradient in gradients)
    assert np.sqrt(sum(np.sum(gradient**2) for gradient in gradients)) == pytest.approx(0.01, rel=1e-3)


def test_the_loss_weighs_stages_and_divides_by_the_number_of_scored_epochs():
    probabilities = np.random.default_rng(0).dirichlet(np.ones(5), size=(2, 3)).astype("f4")
    errors = -np.log(np.diagonal(probabilities.reshape(6, 5)))
    loss = sequence_cross_entropy(STAGES[0], probabilities, stage_weights=(1, 1.5, 1, 1, 1))
    assert float(loss) == pytest.approx((errors.sum() + 0.5 * errors[1]) / 5, rel=1e-5)
    assert float(sequence_cross_entropy(np.full((2, 3), -1), probabilities)) == 0
