"""The functions and constants that a case file may use. All are pure arithmetic."""

from __future__ import annotations

import inspect
from collections.abc import Callable
from functools import cache, partial
from typing import Any

import numpy as np

from lmpcore.formats import limits
from lmpcore.formats.matlab.sparse import sparse_matrix
from lmpcore.formats.matlab.syntax import Refusal
from lmpcore.formats.matlab.values import Budget, common_shape, matrix, numeric, require_real, scalar

NEEDS_MATLAB = "which needs MATLAB; load the file there and save the result with savecase"


def _columns(names: str, first: int = 1) -> dict[str, int]:
    return {name: number for number, name in enumerate(names.split(), first)}


# What MATPOWER's idx_* functions return, in their order, which is not always that of the columns.
INDICES = {
    "idx_bus": _columns("PQ PV REF NONE")
    | _columns(
        "BUS_I BUS_TYPE PD QD GS BS BUS_AREA VM VA BASE_KV ZONE VMAX VMIN LAM_P LAM_Q MU_VMAX MU_VMIN"
    ),
    "idx_brch": _columns("F_BUS T_BUS BR_R BR_X BR_B RATE_A RATE_B RATE_C TAP SHIFT BR_STATUS")
    | _columns("PF QF PT QT MU_SF MU_ST", 14)
    | _columns("ANGMIN ANGMAX", 12)
    | _columns("MU_ANGMIN MU_ANGMAX", 20),
    "idx_gen": _columns("GEN_BUS PG QG QMAX QMIN VG MBASE GEN_STATUS PMAX PMIN")
    | _columns("MU_PMAX MU_PMIN MU_QMAX MU_QMIN", 22)
    | _columns("PC1 PC2 QC1MIN QC1MAX QC2MIN QC2MAX RAMP_AGC RAMP_10 RAMP_30 RAMP_Q APF", 11),
    "idx_cost": _columns("PW_LINEAR POLYNOMIAL") | _columns("MODEL STARTUP SHUTDOWN NCOST COST"),
    "idx_area": _columns("AREA_I PRICE_REF_BUS"),
    "idx_ct": _columns("CT_LABEL CT_PROB CT_TABLE")
    | _columns("CT_TBUS CT_TGEN CT_TBRCH CT_TAREABUS CT_TAREAGEN CT_TAREABRCH")
    | _columns("CT_ROW CT_COL CT_CHGTYPE", 4)
    | _columns("CT_REP CT_REL CT_ADD")
    | _columns("CT_NEWVAL", 7)
    | _columns("CT_TLOAD CT_TAREALOAD", 7)
    | _columns("CT_LOAD_ALL_PQ CT_LOAD_FIX_PQ CT_LOAD_DIS_PQ CT_LOAD_ALL_P CT_LOAD_FIX_P CT_LOAD_DIS_P")
    | _columns("CT_TGENCOST CT_TAREAGENCOST", 9)
    | {"CT_MODCOST_F": -1, "CT_MODCOST_X": -2},
}
_DC_LINE = _columns(
    "F_BUS T_BUS BR_STATUS PF PT QF QT VF VT PMIN PMAX QMINF QMAXF QMINT QMAXT LOSS0 LOSS1 "
    "MU_PMIN MU_PMAX MU_QMINF MU_QMAXF MU_QMINT MU_QMAXT"
)

_ELEMENTWISE: dict[str, Callable[[np.ndarray], np.ndarray]] = {
    "sqrt": np.sqrt, "exp": np.exp, "log": np.log, "log10": np.log10, "abs": np.abs, "sign": np.sign,
    "sin": np.sin, "cos": np.cos, "tan": np.tan, "asin": np.arcsin, "acos": np.arccos, "atan": np.arctan,
    "deg2rad": np.deg2rad, "rad2deg": np.rad2deg, "floor": np.floor, "ceil": np.ceil, "fix": np.trunc,
    "round": lambda x: np.trunc(x + np.copysign(0.49999999999999994, x)),
    "isinf": np.isinf, "isnan": np.isnan, "isfinite": np.isfinite, "double": np.array,
}  # fmt: skip

# Each is a constant without arguments, and a matrix full of it with a size.
_FILLS = {
    "zeros": 0.0, "ones": 1.0, "Inf": np.inf, "inf": np.inf, "NaN": np.nan, "nan": np.nan,
    "true": True, "false": False,
}  # fmt: skip


def _each(function: Callable[[np.ndarray], np.ndarray], budget: Budget, value: Any) -> np.ndarray:
    values = numeric(value)
    return require_real(function(values), values)


def _counts(sizes: tuple[Any, ...], budget: Budget) -> tuple[int, int]:
    given = [numeric(size).ravel() for size in sizes if size is not None] or [np.ones(1)]
    counts = np.maximum(np.concatenate(given), 0)
    if len(counts) not in (1, 2) or (counts != np.rint(counts)).any():
        raise Refusal("a size must be one or two whole numbers")
    budget.spend(counts[0], counts[-1])
    return int(counts[0]), int(counts[-1])


def _full(fill: float, budget: Budget, rows: Any = None, columns: Any = None) -> np.ndarray:
    return np.full(_counts((rows, columns), budget), fill)


def _repmat(budget: Budget, value: Any, rows: Any, columns: Any = None) -> np.ndarray:
    block = value if isinstance(value, np.ndarray) else numeric(value)
    down, across = _counts((rows, columns), budget)
    budget.spend(down * block.shape[0], across * block.shape[1])
    return np.tile(block, (down, across))


def _shape(value: Any) -> tuple[int, ...]:
    return value.shape if isinstance(value, np.ndarray) else (1, len(value) if isinstance(value, str) else 1)


def _axis(values: np.ndarray, dimension: Any) -> int:
    if dimension is None:
        return int(len(values) == 1)
    if scalar(dimension) not in (1, 2):
        raise Refusal("a dimension must be 1 or 2")
    return int(scalar(dimension)) - 1


def _size(budget: Budget, value: Any, dimension: Any = None) -> np.ndarray:
    sizes = np.array([_shape(value)], dtype=np.float64)
    return sizes if dimension is None else matrix(sizes[0, _axis(sizes, dimension)])


def _reduce(function: Any, budget: Budget, value: Any, dimension: Any = None) -> np.ndarray:
    values = numeric(value)
    values = values.reshape(0, 1) if values.shape == (0, 0) else values
    return function(values, axis=_axis(values, dimension), keepdims=True)


def _pairwise(function: Any, budget: Budget, left: Any, right: Any) -> np.ndarray:
    budget.spend(*common_shape(numeric(left), numeric(right)))
    return function(numeric(left), numeric(right))


def _extreme(function: Any, budget: Budget, left: Any, right: Any = None) -> np.ndarray:
    if right is not None:
        return _pairwise(function, budget, left, right)
    return _reduce(function.reduce, budget, left) if numeric(left).size else np.zeros((0, 0))


def _find(budget: Budget, value: Any) -> np.ndarray:
    values = numeric(value)
    found = np.flatnonzero(values.T) + 1.0
    return found.reshape((1, -1) if len(values) == 1 else (-1, 1))


def _struct(budget: Budget, *pairs: Any) -> dict[str, Any]:
    names, values = pairs[0::2], pairs[1::2]
    if len(pairs) % 2 or not all(isinstance(name, str) and name.isidentifier() for name in names):
        raise Refusal("struct takes pairs of a field name and a value")
    return dict(zip(names, values, strict=True))


def _whole_sizes(*sizes: Any) -> tuple[int, ...]:
    counts = [scalar(size) for size in sizes]
    if not all(0 <= count <= limits.ARRAY_ELEMENTS and count == int(count) for count in counts):
        raise Refusal(f"a size must be a whole number, and not more than {limits.ARRAY_ELEMENTS:,} elements")
    return tuple(map(int, counts))


def _sparse(budget: Budget, *arguments: Any) -> Any:
    if len(arguments) == 1:
        return numeric(arguments[0])
    if len(arguments) not in (2, 3, 5, 6):
        raise Refusal(f"sparse with {len(arguments)} arguments is not supported")
    given, sizes = ([np.zeros(0)] * 3, arguments) if len(arguments) == 2 else (arguments[:3], arguments[3:5])
    try:
        rows, columns, values = np.broadcast_arrays(*(numeric(each).ravel(order="F") for each in given))
    except ValueError:
        raise Refusal("sparse needs as many rows and columns as values") from None
    shape = _whole_sizes(*(sizes or [matrix(each.max(initial=0)) for each in (rows, columns)]))
    try:
        result = sparse_matrix(rows, columns, values, shape)
    except ValueError as error:
        raise Refusal(str(error)) from None
    budget.spend(result.size)
    return result


def _identity(budget: Budget, rows: Any, columns: Any = None) -> Any:
    sizes = [rows, rows if columns is None else columns]
    budget.spend(count := min(_whole_sizes(*sizes)))
    places = matrix(np.arange(1.0, count + 1))
    return _sparse(budget, places, places, matrix(1.0), *sizes)


def _reshape(budget: Budget, value: Any, rows: Any, columns: Any = None) -> np.ndarray:
    given = [numeric(size).ravel() for size in (rows, columns) if size is not None]
    counts = np.concatenate([size if size.size else [-1] for size in given])
    values = value if isinstance(value, np.ndarray) else numeric(value)
    try:
        if len(counts) == 2 and (counts == np.rint(counts)).all():
            return np.asarray(values).reshape(int(counts[0]), int(counts[1]), order="F")
    except (ValueError, OverflowError):
        pass
    raise Refusal(f"reshape needs two sizes that hold {values.size} elements")


def _toggle(feature: str, budget: Budget, case: Any, setting: Any) -> Any:
    """Note the setting where MATPOWER does, in ``userfcn.status``."""
    word = setting.lower() if isinstance(setting, str) else ""
    if not isinstance(case, dict) or word not in ("on", "off", "status"):
        raise Refusal(f"toggle_{feature} takes a case, and 'on', 'off' or 'status'")
    callbacks = case["userfcn"] if isinstance(case.get("userfcn"), dict) else {}
    status = callbacks["status"] if isinstance(callbacks.get("status"), dict) else {}
    if word == "status":
        return status.get(feature, matrix(0.0))
    if word == "on" and (field := _TOGGLED[feature]) and field not in case:
        raise Refusal(f"toggle_{feature} needs the field {field}, which is not set above")
    return case | {"userfcn": callbacks | {"status": status | {feature: matrix(float(word == "on"))}}}


# The field that each of MATPOWER's toggle_* functions needs.
_TOGGLED = {"dcline": "dcline", "reserves": "reserves", "iflims": "if", "softlims": ""}

_FUNCTIONS: dict[str, Callable[..., Any]] = {
    **{name: partial(_each, function) for name, function in _ELEMENTWISE.items()},
    **{name: partial(_full, fill) for name, fill in _FILLS.items()},
    "pi": lambda budget: matrix(np.pi),
    "eps": lambda budget: matrix(np.finfo(float).eps),
    "nargin": lambda budget: matrix(0.0),
    **{f"toggle_{feature}": partial(_toggle, feature) for feature in _TOGGLED},
    "repmat": _repmat,
    "reshape": _reshape,
    "sparse": _sparse,
    "full": lambda budget, value: numeric(value),
    "eye": _identity,
    "speye": _identity,
    "size": _size,
    "numel": lambda budget, value: matrix(float(np.prod(_shape(value)))),
    "length": lambda budget, value: matrix(float(max(_shape(value)) * all(_shape(value)))),
    "isempty": lambda budget, value: matrix(not all(_shape(value))),
    "sum": partial(_reduce, np.sum),
    "any": partial(_reduce, np.any),
    "all": partial(_reduce, np.all),
    "min": partial(_extreme, np.fmin),
    "max": partial(_extreme, np.fmax),
    "mod": partial(_pairwise, lambda a, b: np.where(b == 0, a, np.mod(a, b))),
    "ismember": lambda budget, values, among: np.isin(numeric(values), numeric(among)),
    "find": _find,
    "struct": _struct,
    "isfield": lambda budget, value, name: matrix(
        isinstance(value, dict) and isinstance(name, str) and name in value
    ),
    "idx_dcline": lambda budget: {name: matrix(float(column)) for name, column in _DC_LINE.items()},
}


@cache
def _signature(name: str) -> inspect.Signature:
    return inspect.signature(_FUNCTIONS[name])


def require_function(name: str) -> None:
    if name not in _FUNCTIONS:
        raise Refusal(
            f"{name!r} is not set above and is not a function that a case file may use; "
            "if the file needs MATLAB, load it there and save the result with savecase"
        )


def call(name: str, arguments: list[Any], budget: Budget) -> Any:
    try:
        _signature(name).bind(budget, *arguments)
    except TypeError:
        raise Refusal(f"{name} with {len(arguments)} arguments is not supported") from None
    budget.spend(sum(getattr(argument, "size", 1) for argument in arguments))
    return _FUNCTIONS[name](budget, *arguments)
