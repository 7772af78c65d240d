"""A linear SVM by LIBLINEAR: the package liblinear-official, or the copy that scikit-learn carries."""

from pathlib import Path

import numpy as np
from scipy.sparse import csr_matrix
from sklearn.svm import LinearSVC

from keras_models.conventions import STAGE_COUNT
from keras_models.layers.decisions.linear_decision import LinearDecision

try:
    from liblinear import liblinearutil
except ImportError:  # an extra, because it needs a compiler
    liblinearutil = None

SOLVERS = ("liblinear", "scikit-learn")
TOLERANCE = 1e-4


class LiblinearSVM:
    """One against the rest, squared hinge, no bias, on vectors scaled to [-1, 1] by the training set.

    This is the SVM of Phan's RNN paper, sections II-D and IV-C. It is LIBLINEAR's default problem in the
    primal form (`-s 2`), whose solver draws no random numbers.

    Args:
        vectors: The training set, `[n, features]`.
        stages: Their stages `[n]`, from 0 to 4.
        cost: LIBLINEAR's C.
        solver: `"liblinear"` for the package liblinear-official, or `"scikit-learn"` for its copy.

    Example:
        >>> vectors = np.array([[0.0, 1.0], [1.0, 0.0]])
        >>> svm = LiblinearSVM(vectors, np.array([2, 4]))
        >>> svm.as_layer()(vectors).numpy().argmax(axis=1).tolist()
        [2, 4]
    """

    def __init__(
        self, vectors: np.ndarray, stages: np.ndarray, *, cost: float = 1e-3, solver: str = "scikit-learn"
    ) -> None:
        if solver not in SOLVERS:
            raise ValueError(f"solver must be one of {', '.join(SOLVERS)}, not {solver}.")
        self._low = vectors.min(axis=0).astype(float)
        self._high = vectors.max(axis=0).astype(float)
        span = self._high - self._low
        self._scale = np.divide(2, span, out=np.zeros_like(span), where=span > 0)
        self._offset = -(self._low + self._high) / 2 * self._scale
        scaled = vectors * self._scale + self._offset

        self._stages = np.unique(stages)
        if solver == "liblinear":
            self._weights = _solve_with_liblinear(scaled, stages, cost)
        else:
            self._weights = _solve_with_scikit_learn(scaled, stages, cost)

    def as_layer(self) -> LinearDecision:
        """The scaling and the weights, in a layer named `svm`."""
        kernel = np.zeros((len(self._scale), STAGE_COUNT))
        kernel[:, self._stages] = self._weights
        absent = np.full(STAGE_COUNT, -np.inf)  # a stage that training lacked is never chosen
        absent[self._stages] = 0
        layer = LinearDecision(name="svm")
        layer.build((1, len(kernel)))
        layer.set_weights([self._scale, self._offset, kernel, absent])
        return layer

    def write_model(self, path: Path) -> None:
        """A model file that LIBLINEAR's `predict` reads. Its labels 0 to 4 are W, N1, N2, N3 and REM."""
        weights = self._weights
        if len(self._stages) == 2:  # the file then holds the first class's weights alone
            weights = weights[:, :1]
        lines = [
            "solver_type L2R_L2LOSS_SVC",
            f"nr_class {len(self._stages)}",
            f"label {' '.join(map(str, self._stages))}",
            f"nr_feature {len(weights)}",
            "bias -1",
            "w",
        ]
        for row in weights:
            lines.append("".join(f"{weight:.17g} " for weight in row))
        path.write_text("\n".join(lines) + "\n", encoding="ascii")

    def write_range(self, path: Path) -> None:
        """The scaling, as `svm-scale -r` reads it."""
        lines = ["x", "-1 1"]
        bounds = zip(self._low.tolist(), self._high.tolist(), strict=True)
        for feature, (low, high) in enumerate(bounds, start=1):
            lines.append(f"{feature} {low!r} {high!r}")
        path.write_text("\n".join(lines) + "\n", encoding="ascii")


def _solve_with_liblinear(vectors: np.ndarray, stages: np.ndarray, cost: float) -> np.ndarray:
    """The weights `[features, classes]`, with the classes in rising order."""
    if liblinearutil is None:
        raise ImportError('solver="liblinear" needs the package liblinear-official.')
    sparse = csr_matrix(vectors)  # a dense array would be copied value by value, in Python
    model = liblinearutil.train(stages, sparse, f"-s 2 -c {cost} -e {TOLERANCE} -q")
    columns = []
    for place in np.argsort(model.get_labels()):  # LIBLINEAR numbers the classes as it meets them
        weights, _bias = model.get_decfun(int(place))
        columns.append(weights)
    return np.column_stack(columns)


def _solve_with_scikit_learn(vectors: np.ndarray, stages: np.ndarray, cost: float) -> np.ndarray:
    """The weights `[features, classes]`, with the classes in rising order."""
    model = LinearSVC(C=cost, dual=False, fit_intercept=False, tol=TOLERANCE).fit(vectors, stages)
    weights = model.coef_.T
    if len(model.classes_) == 2:  # scikit-learn then keeps the second class's weights alone
        return np.hstack([-weights, weights])
    return weights
