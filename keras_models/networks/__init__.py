"""One module a paper: its builders, and the functions that look inside its networks."""

from keras_models.networks.context_net import build_context_net, build_context_sequence_net
from keras_models.networks.deepsleepnet import build_deepsleepnet, build_deepsleepnet_cnn
from keras_models.networks.giri2016_dbn_lstm import (
    build_dbn,
    build_dbn_lstm,
    build_stacked_lstm,
    dbn_activations,
)
from keras_models.networks.lekah_seq2seq import (
    attention_maps,
    build_gru_autoencoder,
    build_gru_embedding,
    build_lekah_cnn,
    build_sleepeegnet,
    build_teacher_forced,
    build_two_branch_cnn,
)
from keras_models.networks.moradi2021_wvd import (
    build_alexnet,
    build_feature_cnn,
    build_pattern_net,
    build_resnet18,
)
from keras_models.networks.phan2018_arnn import attention_vectors, attention_weights, build_attention_rnn
from keras_models.networks.phan2018_cnn import build_one_max_cnn, match_templates, template_votes
from keras_models.networks.phan_shared import build_filter_bank_dnn, build_front_end
from keras_models.networks.seqsleepnet import build_seqsleepnet, build_seqsleepnet_night_model
from keras_models.networks.sleeptransformer import (
    build_sleeptransformer,
    build_sleeptransformer_night_model,
    sleeptransformer_attention,
)
from keras_models.networks.tinysleepnet import build_tinysleepnet
from keras_models.networks.usleep import build_usleep, build_usleep_night_model
from keras_models.night_model import NightModel, build_night_model

__all__ = [
    "NightModel",
    "attention_maps",
    "attention_vectors",
    "attention_weights",
    "build_alexnet",
    "build_attention_rnn",
    "build_context_net",
    "build_context_sequence_net",
    "build_dbn",
    "build_dbn_lstm",
    "build_deepsleepnet",
    "build_deepsleepnet_cnn",
    "build_feature_cnn",
    "build_filter_bank_dnn",
    "build_front_end",
    "build_gru_autoencoder",
    "build_gru_embedding",
    "build_lekah_cnn",
    "build_night_model",
    "build_one_max_cnn",
    "build_pattern_net",
    "build_resnet18",
    "build_seqsleepnet",
    "build_seqsleepnet_night_model",
    "build_sleepeegnet",
    "build_sleeptransformer",
    "build_sleeptransformer_night_model",
    "build_stacked_lstm",
    "build_teacher_forced",
    "build_tinysleepnet",
    "build_two_branch_cnn",
    "build_usleep",
    "build_usleep_night_model",
    "dbn_activations",
    "match_templates",
    "sleeptransformer_attention",
    "template_votes",
]
