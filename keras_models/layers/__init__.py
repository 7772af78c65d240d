"""The layers of every paper, one a file, in folders by job."""

from keras_models.layers.convolution.dilated_residual import DilatedResidual
from keras_models.layers.convolution.grouped_conv import GroupedConv
from keras_models.layers.convolution.local_response_normalization import LocalResponseNormalization
from keras_models.layers.convolution.scale_and_shift import ScaleAndShift
from keras_models.layers.convolution.strided_convolution import StridedConvolution
from keras_models.layers.decisions.linear_decision import LinearDecision
from keras_models.layers.decisions.night_mixture import NightMixture
from keras_models.layers.decisions.one_vs_one_svm import OneVsOneSvm
from keras_models.layers.decisions.stage_probabilities import StageProbabilities
from keras_models.layers.decisions.viterbi import Viterbi
from keras_models.layers.features.filter_bank import FilterBank
from keras_models.layers.features.log_spectrogram import LogSpectrogram
from keras_models.layers.features.night_reference import NightReference
from keras_models.layers.features.rbm import RBM
from keras_models.layers.features.select_features import SelectFeatures
from keras_models.layers.features.spectral_shape import SpectralShape
from keras_models.layers.features.trusted_level import TrustedLevel
from keras_models.layers.features.zero_phase_filter import ZeroPhaseFilter
from keras_models.layers.pooling.attention_pooling import AttentionPooling
from keras_models.layers.pooling.one_max_pooling import OneMaxPooling
from keras_models.layers.recurrent.attention_decoder import AttentionDecoder
from keras_models.layers.recurrent.batch_normalized_lstm import BatchNormalizedLSTM
from keras_models.layers.recurrent.deep_bidirectional_gru import DeepBidirectionalGRU
from keras_models.layers.recurrent.feedback_decoder import FeedbackDecoder
from keras_models.layers.recurrent.peephole_lstm import PeepholeLSTM
from keras_models.layers.segmentation.channel_vote import ChannelVote
from keras_models.layers.segmentation.crop_to_match import CropToMatch
from keras_models.layers.segmentation.long_convolution import LongConvolution
from keras_models.layers.segmentation.pad_to_multiple import PadToMultiple
from keras_models.layers.segmentation.robust_scaling import RobustScaling
from keras_models.layers.sequences.each_epoch import EachEpoch
from keras_models.layers.sequences.fuse_windows import FuseWindows
from keras_models.layers.sequences.in_batches import InBatches
from keras_models.layers.sequences.join_sequences import JoinSequences
from keras_models.layers.sequences.reverse_blocks import ReverseBlocks
from keras_models.layers.sequences.sliding_windows import SlidingWindows
from keras_models.layers.sequences.split_into_sequences import SplitIntoSequences
from keras_models.layers.sequences.trailing_windows import TrailingWindows
from keras_models.layers.transformer.positional_encoding import PositionalEncoding
from keras_models.layers.transformer.self_attention import SelfAttention

__all__ = [
    "RBM",
    "AttentionDecoder",
    "AttentionPooling",
    "BatchNormalizedLSTM",
    "ChannelVote",
    "CropToMatch",
    "DeepBidirectionalGRU",
    "DilatedResidual",
    "EachEpoch",
    "FeedbackDecoder",
    "FilterBank",
    "FuseWindows",
    "GroupedConv",
    "InBatches",
    "JoinSequences",
    "LinearDecision",
    "LocalResponseNormalization",
    "LogSpectrogram",
    "LongConvolution",
    "NightMixture",
    "NightReference",
    "OneMaxPooling",
    "OneVsOneSvm",
    "PadToMultiple",
    "PeepholeLSTM",
    "PositionalEncoding",
    "ReverseBlocks",
    "RobustScaling",
    "ScaleAndShift",
    "SelectFeatures",
    "SelfAttention",
    "SlidingWindows",
    "SpectralShape",
    "SplitIntoSequences",
    "StageProbabilities",
    "StridedConvolution",
    "TrailingWindows",
    "TrustedLevel",
    "Viterbi",
    "ZeroPhaseFilter",
]
