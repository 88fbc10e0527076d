"""Values and derivatives are judged by Python's own arithmetic, and by the complex step."""

import cmath
import contextlib

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from optdeds._formula import program
from optdeds._formula.function import Function
from optdeds._formula.graph import STATE, VARIABLE
from optdeds._formula.lowering import Lowering, Scope, flatten, scalar
from optdeds._formula.syntax import FormulaError, parse
from optdeds._reading.draft import Draft
from tests.files.support import fuzz

POINT = np.array([0.7, 1.9, 3.1])


def lower(text):
    """A formula of x and y, of the list v = [x, y, z], of the table m, and of the state n."""
    draft = Draft("", None)
    x, y, z = inputs = [draft.graph.input(VARIABLE, place) for place in range(3)]
    names = {"x": x, "y": y, "v": (x, y, z), "m": ((x, y), (z, x)), "lambda": z, "μ": y}
    scope = Scope(names, {"n": draft.graph.input(STATE, 0)})
    return draft, inputs, Lowering(draft.graph, scope)(parse(text))


def by_graph(text, point=POINT):
    draft, inputs, value = lower(text)
    values, jacobian = Function(draft.graph, inputs, [scalar(value)]).linearize(point)
    return values[0], jacobian.dense()[0]


def by_program(text, n, run=program.run, pull=program.pull):
    draft, inputs, value = lower(text)
    formula, code = draft.state_formula(scalar(value), "", text), draft.code()
    parameters, jacobian = Function(draft.graph, inputs, draft.parameters).linearize(POINT)
    registers, scratch = np.zeros((2, len(code)))
    gradient = np.zeros(len(parameters))
    with np.errstate(all="ignore"):
        value = run(code, formula.start, formula.stop, np.array([n]), parameters, registers)
        if np.isfinite(value):
            pull(code, formula.start, formula.stop, 1.0, registers, scratch, gradient)
    return value, gradient @ jacobian.dense()


def by_complex_step(function):
    """Exact to rounding, since nothing is subtracted."""
    steps = [complex(function(*(POINT + 1e-30j * unit).tolist())) for unit in np.eye(3)]
    return steps[0].real, [step.imag / 1e-30 for step in steps]


def assert_same(found, expected):
    assert found[0] == pytest.approx(expected[0], rel=1e-9, abs=1e-9)
    assert found[1] == pytest.approx(expected[1], rel=1e-8, abs=1e-8)


@pytest.mark.parametrize(
    ("text", "function"),
    [
        ("x - y - 2 + lambda", lambda x, y, z: x - y - 2 + z),
        ("-x^2 / y / 3 + 2^y^x", lambda x, y, z: -(x**2) / y / 3 + 2**y**x),
        ("LOG(x) * Exp(y) + sqrt(v[3])", lambda x, y, z: cmath.log(x) * cmath.exp(y) + z**0.5),
        ("sum(v * [1, 2, 3] + 1)", lambda x, y, z: x + 2 * y + 3 * z + 3),
        ("m[2, 1] * m[1][2] + sum(m)", lambda x, y, z: z * y + 2 * x + y + z),
        ("min(v) * max(v) + sum(max(v, 2))", lambda x, y, z: x * z + 4 + z),
        ("abs(x - y) + abs(y)", lambda x, y, z: 2 * y - x),
        ("x if y < 1 OR NOT x < y <= 2 else y * y", lambda x, y, z: y * y),
        ("log(-x) if x < 0 and log(-x) > 0 else x", lambda x, y, z: x),
        ("v[1 + (x != y)]", lambda x, y, z: y),
        ("(x ≤ y) × 2 − x²\u00a0÷ µ⁻¹", lambda x, y, z: 2 - x**2 * y),
        ("（x＋１）·\n pi", lambda x, y, z: (x + 1) * cmath.pi),
        ("max(x - 1, 0) ** y + 0 ** y", lambda x, y, z: 0),
        (" + ".join(["x"] * 500), lambda x, y, z: 500 * x),
    ],
)
def test_values_and_derivatives(text, function):
    assert_same(by_graph(text), by_complex_step(function))


IN_STATE = [
    ("v[n] * n - y / n", lambda x, y, z: 2 * y - y / 2),
    ("[x * n, y ** n, 1][n] + n ** x", lambda x, y, z: y**2 + 2**x),
    ("min(n, y) * max(n * x, 1) / (n + x)", lambda x, y, z: y * 2 * x / (2 + x)),
    ("log(n * x) + exp(-n * y)", lambda x, y, z: cmath.log(2 * x) + cmath.exp(-2 * y)),
    ("sqrt(n * y) if n == 2 and n > x else v[n + 9]", lambda x, y, z: (2 * y) ** 0.5),
    ("m[n, n - 1] * (n >= 2)", lambda x, y, z: z),
]


@pytest.mark.parametrize(("text", "function"), IN_STATE)
def test_state_formulas_in_python_and_compiled(text, function):
    from optdeds._simulation.interpreter import pull_formula, run_formula

    assert_same(by_program(text, 2), by_complex_step(function))
    assert_same(by_program(text, 2, run_formula, pull_formula), by_complex_step(function))


@pytest.mark.parametrize("text", ["v[n]", "v[n / 3]", "1 if log(-n) > 0 else 2", "min(v[n], 1)"])
def test_what_is_undefined_never_passes_for_a_number(text):
    assert np.isnan(by_program(text, 4)[0])
    with contextlib.suppress(FormulaError):
        assert np.isnan(by_graph(text.replace("[n", "[(4 + x - x)").replace("-n", "-x"))[0])


def _combine(inner):
    forms = [
        "({} + {})",
        "({} - {})",
        "({} * {})",
        "({} / (1 + {} ** 2))",
        "(2 + {} ** 2) ** (1 / (1 + {} ** 2))",
    ]
    forms += ["log(1 + {} ** 2) * {}", "exp(-{} ** 2) * sqrt(1 + {} ** 2)"]
    return st.builds(
        lambda form, a, b: f"({form.format(a, b)})", st.sampled_from(forms), inner, inner
    )


SMOOTH = st.recursive(st.sampled_from(["x", "y", "n", "0", "1", "2.5"]), _combine, max_leaves=8)


@fuzz(150)
@given(SMOOTH)
def test_random_smooth_formulas(text):
    names = {"log": cmath.log, "exp": cmath.exp, "sqrt": cmath.sqrt, "n": 2}
    expected = by_complex_step(lambda x, y, z: eval(text, names | {"x": x, "y": y}))
    assert_same(by_graph(text.replace("n", "2")), expected)
    assert_same(by_program(text, 2), expected)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("1,5", "point"),
        ("sum([0,5, 1,5])", "ambiguous"),
        ("1 500", "thousands"),
        ("2x", "products"),
        ("25%", "fraction"),
        ("(x + 1", "bracket"),
        ("x = 1", "=="),
        ("“x”", "straight"),
        ("", "Write a number"),
        ("lamda", "Did you mean 'lambda'"),
        ("N", "Did you mean 'n'"),
        ("sqr(x)", "Did you mean 'sqrt'"),
        ("v(1)", "v[...]"),
        ("v[0]", "count from 1"),
        ("x[1]", "too many indices"),
        ("v + [1, 2]", "same length"),
        ("x # note", "comment"),
        ("__import__('os').getcwd()", "not arithmetic"),
        ("x.__class__", "Unknown name"),
        ("(" * 51 + "1" + ")" * 51, "nested"),
        ("-" * 5000 + "1", "nested"),
        ("1" * 20_001, "longer"),
    ],
)
def test_refusals(text, words):
    with pytest.raises(FormulaError) as caught:
        lower(text)
    assert words in f"{caught.value.message} {caught.value.remedy}"


TOKENS = "x v m n 0 1 2 1e308 9 .5 1j inf + - * / ** ^ % < == ( ) [ ] , . : ' \" \\ = ² \0 \ud800"
TOKENS += " if else and not lambda for None sum( min( log( abs( [1] [n] [x] station"


@fuzz(1000)
@given(st.lists(st.sampled_from(TOKENS.split()), max_size=9).map(" ".join) | st.text())
def test_any_text_gives_a_value_or_our_error(text):
    with contextlib.suppress(FormulaError):
        draft, _, value = lower(text)
        for node in flatten(value):
            assert draft.state_formula(node, "", text).stop > 0
            draft.graph.partials(node)
