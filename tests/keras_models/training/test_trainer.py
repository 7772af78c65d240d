import random
import threading

import numpy as np
import pytest

from keras_models.layers import DeepBidirectionalGRU, PeepholeLSTM
from keras_models.trainer import Trainer, adam, compile_forward, sequence_cross_entropy
from keras_models.training.precision import in_bfloat16
from keras_models.training.seeding import private_seeds, set_seed

# isort: split
import keras

X = np.random.default_rng(0).normal(size=(1, 2, 3, 4)).astype("f4")
STAGES = np.array([[[0, 1, 2], [3, 4, -1]]])


def small_model():
    rnn = keras.layers.SimpleRNN(3, return_sequences=True, stateful=True, unroll=True, name="rnn")
    return keras.Sequential([keras.Input((3, 4), batch_size=2), rnn, keras.layers.Dense(5, "softmax")])


def test_many_steps_a_call_equal_keras_fit():
    rng = np.random.default_rng(0)
    inputs, stages = rng.normal(size=(6, 20, 3)).astype(np.float32), rng.integers(5, size=(6, 20))
    ours = keras.Sequential([keras.Input((3,)), keras.layers.Dense(5, "softmax", kernel_regularizer="l2")])
    stock = keras.models.clone_model(ours)
    stock.set_weights(ours.get_weights())
    loss = Trainer(ours, adam(1e-2)).run(inputs, stages)
    stock.compile(keras.optimizers.Adam(1e-2, epsilon=1e-8), "sparse_categorical_crossentropy")
    history = stock.fit(inputs.reshape(-1, 3), stages.ravel(), batch_size=20, shuffle=False, verbose=0)
    assert loss == pytest.approx(history.history["loss"][0], rel=1e-5)
    for found, expected in zip(ours.get_weights(), stock.get_weights(), strict=True):
        np.testing.assert_allclose(found, expected, atol=1e-5)


def test_private_seeds_are_not_disturbed_by_pythons_shared_generator():
    def first_weights(*, seed, disturb):
        with private_seeds():
            set_seed(seed)
            if disturb:
                other = threading.Thread(target=random.randint, args=(0, 9))
                other.start()
                other.join()
            return keras.initializers.RandomNormal()((4,)).numpy().tolist()

    assert first_weights(seed=1, disturb=True) == first_weights(seed=1, disturb=False)
    assert first_weights(seed=1, disturb=False) != first_weights(seed=2, disturb=False)


def test_the_state_carries_until_new_sequences_begin_and_is_part_of_a_checkpoint():
    trainer = Trainer(
        small_model(), keras.optimizers.SGD(0.0), sequence_cross_entropy, carry_state=True, clip_norm=1
    )
    first, carried, again = (trainer.run((X, np.array([begins])), STAGES) for begins in (True, False, True))
    assert again == first != carried
    assert any(variable is trainer.model.get_layer("rnn").states[0] for variable in trainer.variables)


def test_one_norm_clips_all_gradients_and_a_layer_may_have_its_own_rate():
    model, sgd = small_model(), keras.optimizers.SGD
    before = model.get_weights()
    trainer = Trainer(
        model,
        sgd(10.0),
        sequence_cross_entropy,
        carry_state=True,
        clip_norm=0.01,
        layer_optimizers={"rnn": sgd(1.0)},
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


def test_carrying_the_state_of_a_model_that_has_none_is_refused():
    model = keras.Sequential([keras.Input((3,)), keras.layers.Dense(5)])
    with pytest.raises(ValueError, match="stateful=True"):
        Trainer(model, adam(0.1), carry_state=True)


def test_a_boosted_weight_moves_so_many_times_as_far():
    model = keras.Sequential([keras.Input((4,)), keras.layers.Dense(5, "softmax")])
    before = model.get_weights()
    Trainer(model, adam(0.01, boosts={"bias": 30})).run(X[0, :1], STAGES[0, :1])
    moves = [np.abs(new - old).max() for old, new in zip(before, model.get_weights(), strict=True)]
    assert moves == pytest.approx([0.01, 0.3], rel=1e-3)  # Adam's first step is as long as its rate


@pytest.mark.slow
def test_under_keras_mixed_policy_the_loss_is_near_that_of_float32():
    def first_loss(policy):
        keras.utils.set_random_seed(0)
        keras.config.set_dtype_policy(policy)
        try:
            lstm = PeepholeLSTM(3, return_sequences=True, stateful=True)
            softmax = keras.layers.Dense(5, "softmax", kernel_regularizer="l2")
            model = keras.Sequential([keras.Input((3, 4), batch_size=2), lstm, softmax])
        finally:
            keras.config.set_dtype_policy("float32")
        trainer = Trainer(model, adam(0.1), sequence_cross_entropy, clip_norm=1, carry_state=True)
        return trainer.run((X, np.array([True])), STAGES)

    mixed = first_loss("mixed_bfloat16")
    exact = first_loss("float32")
    assert mixed != exact
    assert mixed == pytest.approx(exact, rel=0.02)
    rounded = keras.ops.full((2, 3, 5), 0.2, "bfloat16")
    assert float(sequence_cross_entropy(STAGES[0], rounded)) == pytest.approx(np.log(5), rel=0.02)


@pytest.mark.slow
def test_bfloat16_reaches_inner_layers_and_is_taken_back():
    gru = DeepBidirectionalGRU(3, depth=1)
    model = keras.Sequential([keras.Input((3, 4)), gru, keras.layers.Dense(5, "softmax")])
    exact = model(X[0]).numpy()
    with in_bfloat16(model):
        assert gru.forward_stack[0].cell.compute_dtype == "bfloat16"
        rounded = compile_forward(model)(X[0])
    assert 0 < np.abs(rounded - exact).max() < 0.02
    np.testing.assert_array_equal(model(X[0]), exact)
