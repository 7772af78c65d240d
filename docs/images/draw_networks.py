"""Draw each paper's network at its published size: python docs/images/draw_networks.py (needs Graphviz).

A network is a list of rows, and each row a list of boxes "title|detail|detail". Every box leads to
every box of the next row.
"""

import subprocess
from html import escape
from itertools import pairwise, product
from pathlib import Path

EPOCH = "One epoch|30 s of EEG, 3,000 samples"
STAGES = "Softmax|W, N1, N2, N3, REM"
IMAGE = [
    [EPOCH],
    ["Log spectrogram|29 frames × 129 frequencies"],
    ["Filter bank|20 bands: triangles, or learned by a DNN"],
]
BRANCHES = [
    "CNN with short filters|first filter 0.5 s; 4 convolutions",
    "CNN with long filters|first filter 4 s; 4 convolutions",
]
NETWORKS = {
    "phan2018_cnn": [
        *IMAGE,
        [f"Convolution|1,000 filters, {width} frames wide" for width in (3, 5, 7)],
        ["1-max pooling|each filter's best match: 3,000 values"],
        [STAGES],
    ],
    "phan2018_arnn": [
        *IMAGE,
        ["Forward GRUs|2 layers of 256 units", "Backward GRUs|2 layers of 256 units"],
        ["Attention|a weighted mean of the 29 frames"],
        [STAGES, "or a linear SVM|the variants that end in -svm"],
    ],
    "lekah_seq2seq": [
        ["A sequence|10 epochs of 3,000 samples"],
        BRANCHES,
        ["Features of each epoch|the two branches, joined"],
        [
            "cnn|dense layers, each epoch alone",
            "gru-autoencoder, gru-embedding|GRUs read the sequence",
            "sleepeegnet|bidirectional LSTM encoder,|LSTM decoder with attention",
        ],
        [STAGES],
    ],
    "giri2016_dbn_lstm": [
        ["One segment|1 s of EEG, EOG and EMG"],
        ["28 features"],
        ["Two RBMs|200 and 200 hidden units"],
        ["Softmax|five probabilities for the segment"],
        [
            "dbn|each segment alone",
            "dbn-hmm|a hidden Markov model",
            "dbn-lstm|LSTMs of 128, 64 and 32 units|on 5, 10 or 15 segments",
        ],
    ],
    "moradi2021_wvd": [
        ["One epoch|30 s of EEG"],
        ["Wigner-Ville image|plain or smoothed, 227 × 227"],
        ["Pretrained AlexNet|fc7: 4,096 features; fc8: 1,000"],
        ["NCA|keeps the features with large weights"],
        ["Kernel SVM|W, N1, N2, N3, REM"],
    ],
    "deepsleepnet": [
        ["A sequence|25 epochs of 3,000 samples"],
        BRANCHES,
        ["Features of each epoch|the two branches, joined"],
        [
            "Forward LSTMs|2 × 512 units, with peepholes",
            "Backward LSTMs|2 × 512 units, with peepholes",
            "Shortcut|a dense layer of 1,024 units",
        ],
        ["Sum|both directions joined, plus the shortcut"],
        [STAGES],
    ],
    "tinysleepnet": [
        ["A sequence|20 epochs of 3,000 samples"],
        ["Convolution and pooling|128 filters of 0.5 s"],
        ["Three convolutions and pooling|128 filters of 8 samples"],
        ["Forward LSTM|128 units, with peepholes;|its state is carried through the night"],
        [STAGES],
    ],
    "seqsleepnet": [
        ["A sequence|20 spectrograms of 29 × 129"],
        ["Learned filter bank|32 bands for each channel"],
        ["Bidirectional LSTM over the frames|64 units, batch-normalised"],
        ["Attention|one vector for each epoch"],
        ["Bidirectional LSTM over the epochs|64 units, batch-normalised"],
        [STAGES],
        ["Fusion|the product over overlapping sequences"],
    ],
    "sleeptransformer": [
        ["A sequence|21 spectrograms of 29 × 128"],
        ["Transformer over the frames|4 blocks with 8 heads"],
        ["Attention|one vector for each epoch"],
        ["Transformer over the epochs|4 blocks with 8 heads"],
        ["Two dense layers|1,024 units each"],
        [STAGES],
        ["Fusion|the product over overlapping sequences"],
    ],
    "usleep": [
        ["A whole night|one EEG and one EOG at 128 Hz"],
        ["Encoder|12 levels of 6 to 214 filters;|each halves the length"],
        ["Convolution|302 filters, one step for 32 s"],
        ["Decoder|12 levels; each doubles the length|and joins the encoder's output of that level"],
        ["Mean over each epoch|of 6 scores for each sample"],
        [STAGES],
        ["Vote|the sum over all pairs of channels"],
    ],
    "context_net": [
        ["A recording|14 band measurements for each epoch"],
        ["Spectral shape and level"],
        ["Comparison with the recording|learned means of its own epochs"],
        ["Two dense layers|each epoch alone"],
        ["Residual convolutions over the epochs|with growing dilation"],
        [STAGES],
    ],
}


def to_dot(rows: list[list[str]]) -> str:
    lines = [
        "graph [bgcolor=white, ranksep=0.24, nodesep=0.2, pad=0.1]",
        'node [shape=box, style="rounded,filled", fillcolor="#f4f7fa", color="#27496d", fontname=Helvetica]',
        "node [fontsize=11]",
        'edge [color="#27496d", arrowsize=0.7]',
    ]
    for row, boxes in enumerate(rows):
        for place, box in enumerate(boxes):
            title, *details = map(escape, box.split("|"))
            lines.append(f"n{row}_{place} [label=<{'<br/>'.join([f'<b>{title}</b>', *details])}>]")
    for row, (boxes, below) in enumerate(pairwise(rows)):
        lines += [f"n{row}_{a} -> n{row + 1}_{b}" for a, b in product(range(len(boxes)), range(len(below)))]
    return "digraph {\n" + "\n".join(lines) + "\n}"


if __name__ == "__main__":
    for paper, rows in NETWORKS.items():
        target = Path(__file__).with_name(f"network-{paper}.svg")
        subprocess.run(["dot", "-Tsvg", "-o", target], input=to_dot(rows), text=True, check=True)
