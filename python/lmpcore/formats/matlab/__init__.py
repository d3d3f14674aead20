"""The part of the MATLAB language that case files use. It computes with numbers and runs nothing."""

from lmpcore.formats.matlab.evaluator import Script, evaluate
from lmpcore.formats.matlab.functions import INDICES
from lmpcore.formats.matlab.literals import assignments
from lmpcore.formats.matlab.sparse import Sparse, sparse_matrix
from lmpcore.formats.matlab.values import cell_column, is_text_column

__all__ = [
    "INDICES",
    "Script",
    "Sparse",
    "assignments",
    "cell_column",
    "evaluate",
    "is_text_column",
    "sparse_matrix",
]
