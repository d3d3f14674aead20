"""The evaluator. Expected values follow from MATLAB's documented rules."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from lmpcore import CaseError
from lmpcore.formats import limits
from lmpcore.formats.matlab import evaluate

INF, NAN = np.inf, np.nan


def value(text):
    return evaluate(text + "\n", "f.m").variables["x"]


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("x = [1 -2 + 3]", [[1, 1]]),
        ("x = [1 - 2, 1 -2, 1-2, 1- 2]", [[-1, 1, -2, -1, -1]]),
        ("x = [1 +2 (3) -(4)]", [[1, 2, 3, -4]]),
        ("x = [1 2 3 *2 4 ^2]", [[1, 2, 6, 16]]),
        ("a = 2; x = [a -1 a - 1 a (1) a(1)]", [[2, -1, 1, 2, 1, 2]]),
        ("x = [1, 2,; 3 ,4\n\n 5 6;;]", [[1, 2], [3, 4], [5, 6]]),
        ("x = [1 2 ... note ]\n 3; % ] '\n 4 5 6]", [[1, 2, 3], [4, 5, 6]]),
        ("x = [1 2...\n3]", [[1, 2, 3]]),
        ("x = [1 2\n%{\n3 4\n %{\n %}\n7 8\n%}\n5 6]", [[1, 2], [5, 6]]),
        ("x = 1; %{ only a line comment\nx = 2;\n%}", [[2]]),
        ("x = [Inf -Inf inf NaN 1e3 1.E-2 .5 1d2 5.]", [[INF, -INF, INF, NAN, 1000, 0.01, 0.5, 100, 5]]),
        ("x = [1 2\n 50/4 135/sqrt(9)\n 5 6]", [[1, 2], [12.5, 45], [5, 6]]),
        ("x = [-2^2, 2^-1, 2^3^2, 1+2*3, (1+2)*3, 8/4/2, 1-2-3, ~0+1]", [[-4, 0.5, 64, 7, 9, 1, -4, 2]]),
        ("x = [1 2; 3 4] * [1; 1]", [[3], [7]]),
        ("x = [1 2; 3 4] .* [10 100] ./ 2.^[0; 1]", [[10, 200], [15, 200]]),
        ("INF = 9; x = [\n1 INF % ] not the end\n3 4\n]", [[1, 9], [3, 4]]),
        ("x = 1./[2 4]", [[0.5, 0.25]]),
        ("a = [1 2]; x = [a' a.']", [[1, 1], [2, 2]]),
        ("x = [1:3, 10:-4:1, 5:4, 0:0.1:0.3 > 0.25]", [[1, 2, 3, 10, 6, 2, 0, 0, 0, 1]]),
        ("x = 1:2+1", [[1, 2, 3]]),
        ("a = [1 2; 3 4]; x = [a(2) a(end) a(1, end) a(end - 1, 1)]", [[3, 4, 2, 1]]),
        ("a = [1 2; 3 4]; x = a(:)", [[1], [3], [2], [4]]),
        ("a = [1 2; 3 4]; x = a(a > 1)", [[3], [2], [4]]),
        ("a = [5; 6; 7]; x = a([3 1])", [[7], [5]]),
        ("x = [1 2; 3 4]; x(x(:, 1) > 2, :) = 0", [[1, 2], [0, 0]]),
        ("x = [1 2; 3 4]; x(:, [2 1]) = x", [[2, 1], [4, 3]]),
        ("x = [1 2; 3 4]; x(:, 1) = [8 9]", [[8, 2], [9, 4]]),
        ("x = [1 2]; x(end + 1, :) = [3 4]; x(1, 4) = 9", [[1, 2, 0, 9], [3, 4, 0, 0]]),
        ("x = []; x(end + 1, :) = [3 4]; x(3) = 5", [[3, 4, 5]]),
        ("x = [1 2 3; 4 5 6; 7 8 9]; x(2, :) = []; x(:, [1 3]) = []", [[2], [8]]),
        ("x = [1 2]; y = x; y(1) = 9", [[1, 2]]),
        ("s.a.b = [1 2]; t = s; t.a.b(1) = 9; x = s.a.b", [[1, 2]]),
        ("x = [1 2]; x = [x; 3 4; []; zeros(1, 2)]", [[1, 2], [3, 4], [0, 0]]),
        ("x = repmat([1 2], 2, 1) + ones(size([0; 0]))", [[2, 3], [2, 3]]),
        ("[n, m] = size(zeros(2, 3)); x = [n m]", [[2, 3]]),
        ("x = find(isinf([1; Inf; -Inf]) & [1; 1; 0])", [[2]]),
        (
            "x = [round([2.5 -2.5]) mod(-1, 3) max([1 5]) min(4, [3 9]) sum([1 2; 3 4])]",
            [[3, -3, 2, 5, 3, 4, 4, 6]],
        ),
        ("if 0, x = 1; elseif [1 1], x = 2; else x = 3; end", [[2]]),
        ("x = 1; if [1 0]\n x = 2;\n end\n if []\n x = 3;\n end", [[1]]),
        ("if 0 && unset\n x = unknown(1);\nelse\n if 1 || unset, x = 4; end\nend", [[4]]),
        ("x = 1; if x == 1, return; end; x = 2;", [[1]]),
        ("define_constants; x = [PD BR_X ANGMIN MU_PMAX PC1 NCOST REF]", [[3, 4, 12, 22, 11, 4, 3]]),
        ("[a, ~, c, d, e, f, g, h, i, j, k, ...\n l] = idx_gen; x = [c k l]", [[3, 22, 23]]),
        ("c = idx_dcline; x = c.LOSS1", [[17]]),
        ("function x = f()\nx = 1;\nend\nfunction g\nsystem('ls')\nend", [[1]]),
    ],
)
def test_numbers(text, expected):
    np.testing.assert_allclose(value(text), np.array(expected, dtype=float), strict=value(text).dtype != bool)


def test_text_and_cells():
    names = value(
        "x = {\n'it''s % no comment';\n \"b]\" % one\n 'c;d', \n}; x{end + 1, 1} = ['e' 'f']; x(2) = [];"
    )
    assert names.tolist() == [["it's % no comment"], ["c;d"], ["ef"]]
    assert value("x = {1 -2 'a' 'b'}").shape == (1, 4)


@pytest.mark.parametrize(
    ("statement", "words"),
    [
        ("system('touch owned');", "not understood"),
        ("!touch owned", "not understood"),
        ("x = eval('1');", "'eval' is not set above"),
        ("x = loadcase('case9');", "'loadcase'"),
        ("for k = 1:3, x = k; end", "'for k = 1:3"),
        ("x += 1;", "not understood"),
        ("x = @(a) a;", "expected a number"),
        ("x = 1 2;", "expected ';'"),
        ("x = [1,,2];", "expected a number"),
        ("x = [1.2.3];", "expected"),
        ("x = [1 2x];", "expected"),
        ("x = 3i;", "expected"),
        ("x = 'open;", "closing quotation mark"),
        ("x = sqrt(-1);", "not a real number"),
        ("x = (-8)^(1/3);", "not a real number"),
        ("x = [1 2] + [1 2 3];", "sizes 1 x 2 and 1 x 3"),
        ("x = [1 2] / [1 2];", "use ./"),
        ("x = 'a' + 1;", "text stands where a number"),
        ("x = [1 2]; y = x(3);", "beyond the last"),
        ("x = [1 2]; x(0) = 1;", "whole number from 1"),
        ("x = [1 2]; x(1, :) = [1 2 3];", "do not fit"),
        ("s.a = 1; x = s.b;", "s has no field b"),
        ("x = max(1, [], 2);", "3 arguments"),
        ("if NaN, end", "neither true nor false"),
        ("if 1\nx = 1;", "no end"),
        ("x = [1 2;\n3 4;", "cut off"),
        ("%{\nx = 1;", "never closed"),
        ("x = [\n1 0,5 2\n2 0,25 3\n];", "decimal commas"),
    ],
)
def test_anything_else_is_refused_with_its_line(statement, words):
    with pytest.raises(CaseError, match=r"f\.m, line [34]: ") as error:
        value(f"a = 1;\n% comment\n{statement}")
    assert words in str(error.value)


@pytest.mark.parametrize("row", [0, 1500, 2000, 4999])
def test_the_odd_row_of_a_long_table_is_named(row):
    rows = ["1 2 3;"] * 5000
    rows[row] = "1 2;"
    with pytest.raises(CaseError, match=f"line {row + 2}: this row has 2 columns where the others have 3"):
        value("x = [\n" + "\n".join(rows) + "\n];")


@pytest.mark.parametrize(
    "text",
    [
        "x = zeros(1e6, 1e6);",
        "x = zeros(0, 1e18);",
        "x = 1:1e12;",
        "x = 1:Inf;",
        "x(1e12) = 1;",
        "x(1e6, 1e6) = 1;",
        "x = (1:1e5)' * (1:1e5);",
        "x = (1:1e5)' + (1:1e5);",
        "x = 1; x = x(ones(1, 1e5), ones(1, 1e5));",
        "x = repmat(1:1000, 1e6, 1);",
        "x = 1;" + "x = [x x];" * 60,
        "x = 'a';" + "x = [x x];" * 60,
        "x = {1};" + "x = {x x};" * 39,
        "x.a = 1;" + "x.a = x; x.b = x;" * 19,
        "x = zeros(1000);" + "x = x + 1;" * 1000,
        "x = " + "(" * 5000 + "1" + ")" * 5000,
        "x = " + "[" * 5000,
        "x = " + "-" * 5000 + "1",
        "x" + ".a" * 5000 + " = 1",
        "if 1\n" * 5000,
    ],
    ids=lambda text: text[:30],
)
def test_limits(text, monkeypatch):
    monkeypatch.setattr(limits, "ARRAY_ELEMENTS", 2_000_000)
    monkeypatch.setattr(limits, "COMPUTED_ELEMENTS", 8_000_000)
    with pytest.raises(CaseError, match="more than [0-9,]+ (elements|deep)"):
        value(text)


def test_long_sums_are_not_nesting_but_their_terms_are_counted(monkeypatch):
    assert value("x = " + "+".join(["1"] * 5000)) == 5000
    monkeypatch.setattr(limits, "TOKENS", 1000)
    with pytest.raises(CaseError, match="more than 1,000 terms"):
        value("x = " + "+".join(["1"] * 5000))


SYMBOLS = "x y s.a c 0 1 2 -1 1.5 end : , ; ( ) [ ] { } ' + - * / ^ .* == ~ & || = = [] 't' x( y( c{ Inf NaN"
WORDS = "size( zeros( find( max( sum( repmat( struct( any( mod( ismember( isfield( idx_bus if else"
PIECES = [*SYMBOLS.split(), *WORDS.split(), " ", "\n"]


@settings(max_examples=600, derandomize=True, deadline=None, database=None)
@given(
    st.sampled_from(["", "z = ", "x(", "c{", "z = [", "z = x("]),
    st.lists(st.sampled_from(PIECES), max_size=9),
)
def test_any_text_gives_values_or_a_refusal_with_a_line(start, pieces):
    try:
        script = evaluate(
            "x = [1 2; 3 4]; y = []; s.a = 1; c = {'a'};\n" + start + "".join(pieces) + "\n", "f.m"
        )
    except CaseError as error:
        assert "line 0" not in str(error)
    else:
        assert all(isinstance(each, str | dict) or each.ndim == 2 for each in script.variables.values())
