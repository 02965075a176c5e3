"""Reading equations and drives, what is proven about them, and the kernels made from them."""

import math
import re

import numpy as np
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st
from scipy.special import erf

import gcbs
from gcbs import GcbsError
from gcbs.config import stated
from gcbs.kernels import LANES, tracing
from gcbs.kernels.lanes import Stacks
from gcbs.models.units.stepper import stepper
from gcbs.models.units.translation import translate
from gcbs.physics import algebra, calculus, equations, expression
from gcbs.physics.dynamics import quantiles
from gcbs.physics.expression import FUNCTIONS, OF_TWO, evaluate, parse, spell
from tests.helpers import point

SEEDED = settings(derandomize=True, database=None, deadline=None, max_examples=200)
NAMES = ["x", "y", "S", "F", "q", "b", "theta"]
TREES = st.recursive(
    st.sampled_from([*NAMES, 0.5, 1.0, 2.0, 3.0]),
    lambda inner: st.one_of(
        st.tuples(st.sampled_from(["+", "-", "*", "/"]), inner, inner),
        st.tuples(st.just("**"), inner, st.sampled_from([2.0, 3.0, 0.5, ("neg", 1.0), "b", "x"])),
        st.tuples(st.sampled_from(["neg", *sorted({*FUNCTIONS} - {*OF_TWO, "mean"})]), inner),
        st.tuples(st.sampled_from(OF_TWO), inner, inner),
    ),
    max_leaves=10,
)
AT = dict(zip(NAMES, np.random.default_rng(1).uniform(-1.5, 1.5, (7, LANES)), strict=True))
PIECES = [
    *"dxty/=+-*^(); .1e_,\nSFi'\"[]²⁵θξ₂a",
    "mean(",
    "min(",
    "xi2",
    "xi_common",
    "; a = ",
    "(t)",
]
NUMPY = {name: getattr(np, name, None) for name in (*FUNCTIONS, "power", "minimum", "maximum")}
NUMPY |= {"erf": erf, "min": np.minimum, "max": np.maximum, "step": lambda x: (x > 0) + 0 * x}
AT |= {"b": 0.7, "theta": 0.5, "F": 0.3}


@SEEDED
@given(TREES)
def test_a_spelling_reads_back_and_means_what_python_means(tree):
    text = spell(tree)
    assert parse(text) == parse(text.replace("**", " ^ ").replace("(", " ( ")) == tree
    floats = re.sub(r"\d[\d.]*", r"np.float64(\g<0>)", text)
    scope = {"np": np} | NUMPY
    with np.errstate(all="ignore"):
        expected = eval(floats, scope | {name: np.asarray(v) for name, v in AT.items()})
    np.testing.assert_allclose(evaluate(tree, AT), expected, rtol=1e-9)


@SEEDED
@given(st.lists(st.sampled_from(PIECES), max_size=20).map("".join) | st.text(max_size=20))
def test_any_text_is_read_or_refused_cleanly(text):
    for whole in (text, f"dx/dt = xi + {text}", f"a = {text}; dx/dt = a*xi"):
        try:
            found = equations.parse(whole)
        except GcbsError as error:
            assert str(error)
        else:
            assert equations.parse(found.text) == found


@SEEDED
@given(TREES, st.sampled_from([-1.0, 1.0]))
def test_what_is_proven_equal_is_equal(tree, sign):
    flipped = expression.substitute(tree, {name: ("neg", name) for name in "xSF"})
    assert algebra.equal(("*", 2.0, tree), ("+", tree, tree))
    if algebra.equal(flipped, ("*", sign, tree)):
        a, b = np.broadcast_arrays(evaluate(flipped, AT), sign * evaluate(tree, AT))
        defined = (abs(a) < 1e6) & (abs(b) < 1e6)
        np.testing.assert_allclose(a[defined], b[defined], rtol=1e-6, atol=1e-9)


@SEEDED
@given(TREES)
def test_a_derivative_is_the_slope(tree):
    ahead, here, behind = (
        evaluate(tree, AT | {"x": AT["x"] + h}) + 0 * AT["x"] for h in (1e-6, 0, -1e-6)
    )
    found = evaluate(calculus.derivative(tree, "x"), AT) + 0 * AT["x"]
    with np.errstate(all="ignore"):
        smooth = (abs(ahead - 2 * here + behind) < 1e-9) & (abs(here) < 1e3) & np.isfinite(found)
        slope = (ahead - behind) / 2e-6
    np.testing.assert_allclose(found[smooth], slope[smooth], rtol=1e-4, atol=1e-5)


@SEEDED
@given(TREES)
def test_a_mean_is_the_mean_or_is_refused(tree):
    try:
        dynamics = point(
            equations="dx/dt = xi; dy/dt = 0",
            observable=f"S + mean({spell(tree)})",
            parameters={"b": 0.7},
        ).dynamics
    except GcbsError as error:
        assert "inside a mean" in str(error) or "limit" in str(error) or "operations" in str(error)
        return
    S = AT["x"].mean()
    expected = S + np.mean(evaluate(tree, AT | {"S": S, "q": quantiles(LANES)}))
    assume(abs(expected) < 1e4)
    assert dynamics.observed(np.array([AT["x"], AT["y"]]).T, AT["F"]) == pytest.approx(expected)


def _apply(state, S, p, F, kept, out):
    u = Stacks(state, 0, 2)[0]
    p.unit.terms(u, 0, p, kept)
    Stacks(out, 0, 2)[0] = p.unit.drift(u, [S[0]], F, 1.0, 0, p, kept)


def _translated(first, second):
    text = f"dx/dt = {spell(first)}; dy/dt = {spell(second)} + xi"
    dynamics = point(equations=text, parameters={"b": AT["b"]}).dynamics
    try:
        found = stepper(dynamics, 1)
    except GcbsError:  # a constant such as 1/(b - b)
        assume(False)
    expected = dynamics.drift([AT["x"], AT["y"]], AT["F"], AT["q"], {"S": AT["S"]})
    return found.parameters.unit.source, found.parameters._replace(q=AT["q"][None]), expected


def _assert_close(found, expected):
    tame = abs(expected) < 1e4
    np.testing.assert_allclose(found[tame], expected[tame], rtol=1e-6, atol=1e-8)


@SEEDED
@given(TREES, TREES)
def test_generated_source_agrees_with_plain_evaluation(first, second):
    source, p, expected = _translated(first, second)
    scope = NUMPY | {"logarithm": np.log, "stack": np.stack, "like": lambda x, value: 0 * x + value}
    exec(source, scope)
    with np.errstate(all="ignore"):
        p = p._replace(constants=np.array(p.constants))
        _assert_close(
            scope["drift"]([AT["x"], AT["y"]], [AT["S"]], AT["F"], 0.5, 0, p, []), expected / 2
        )


@settings(SEEDED, max_examples=5)
@given(st.lists(TREES, min_size=6, max_size=6))
def test_compiled_kernels_agree_with_plain_evaluation(trees):
    sums = [("+", a, ("-", ("tanh", b), ("sin", c))) for a, b, c in (trees[:3], trees[3:])]
    _, p, expected = _translated(*sums)
    state, out = np.array([AT["x"], AT["y"]]), np.zeros((2, LANES))
    tracing.run(_apply, state, AT["S"][None], p, AT["F"], out.copy(), out)
    _assert_close(out, expected)


def test_one_form_has_one_kernel_and_no_word_of_the_user():
    text = "d{0}/dt = {1}*{0} - {0}**3 + {2} + F + xi"
    a, b = (
        translate(point(equations=text.format(*words), parameters={words[1]: value}).dynamics)
        for words, value in ((("x", "a", 0.1), 1), (("exit", "lambda", 0.25), 2))
    )
    assert a[0] is b[0] and a.constants != b.constants
    assert "exit" not in b[0].source and "lambda" not in b[0].source


def test_respelling_gives_the_same_point():
    respelt = "d x/dt=x−x³+θ*(S-x)+F+ξ  # the paper's\n;"
    assert point(equations=respelt, parameters={"unused": 1}, duty=0.3).record == point().record


@pytest.mark.parametrize(
    "text, waveform, mirror",
    [
        ("dx/dt = x - x**3 + b + F + xi", "sine", (-1,)),  # b is 0
        ("dx/dt = x - x**3 + 1e-30 + F + xi", "sine", None),
        ("dx/dt = x - x**3 + exp(-1e6*(x - 3)**2) + F + xi", "sine", None),
        ("dx/dt = -(x - 1)*x*(x + 1) + q + tanh(S - x) + F + xi", "pulses", (-1,)),
        ("dx/dt = exp(-x) - exp(x) + x/(1 + x**2) + F*cos(x) + xi", "sine", (-1,)),
        ("dx/dt = x - x**3 + F*x + xi", "sine", None),
        ("dx/dt = x - x**3 + F + xi", "sin(phase) + cos(2*phase)", None),
        ("dx/dt = x - x**3 + xi", "sin(phase) + cos(2*phase)", (-1,)),
        ("dx/dt = x - x**3 + F + xi", "sin(phase)**3 + 2*cos(7*phase + 1)", (-1,)),
        ("dx/dt = -x*y + F + xi; dy/dt = 1 - y + x**2", "sine", (-1, 1)),
        ("dx/dt = -x*y + F + xi; dy/dt = 1 - y + x**2 + xi", "sine", None),
    ],
)
def test_symmetry_is_claimed_only_where_it_holds(text, waveform, mirror):
    assert point(equations=text, waveform=waveform, parameters={"b": 0}).dynamics.mirror == mirror


@pytest.mark.parametrize(
    "waveform, duty, harmonic",
    [("rectangular", None, 4 / math.pi), ("pulses", 0.3, 4 / math.pi * math.sin(0.15 * math.pi))]
    + [("2*cos(phase) + sin(7*phase)", None, 2), ("phase", None, 2), ("sin(2*phase)", None, 0)]
    + [("sin(phase - 1)/abs(sin(phase - 1))", None, 4 / math.pi)],
)
def test_the_input_ratio_follows_from_the_drive(waveform, duty, harmonic):
    expected = math.pi * 10 * (0.3 * harmonic / 2) ** 2 / 0.2
    assert point(waveform=waveform, duty=duty).dynamics.R_in == pytest.approx(expected, abs=1e-7)


@pytest.mark.parametrize(
    "text, words",
    [
        ("dx/dt = -x + thetta*S + xi", "unknown name thetta.*Did you mean theta"),
        ("dx/dt = -tnah(x) + xi", "unknown function tnah.*Did you mean tanh"),
        ("dx/dt = -ln(x) + xi", "unknown function ln.*Write log"),
        ("dx/dt = -x + eta + xi", "unknown name eta.*white noise, write xi"),
        ("d²x/dt² = -x + xi", "two equations: dx/dt = v"),
        ("dx/dt = -x + dy/dt + xi; dy/dt = -y", "both dx/dt and dy/dt.*write out"),
        ("dx/dt = -x + xi*xi2", "only be added"),
        ("dx/dt = -x + F*xi", "cannot hold F"),
        ("dx/dt = -x + step(x)*xi", "cannot jump"),
        ("dx/dt = -x + mean(xi) + xi2", "xi_common"),
        ("dx/dt = -x + mean(sin(x - S)) + xi", "inside a mean"),
        ("dx/dt = -min(x) + xi", "takes two values"),
        ("a = b; b = a; dx/dt = a - x + xi", "b is used before it is defined"),
        ("a = a + 1; dx/dt = a - x + xi", "a is used before it is defined"),
        (
            f"a0 = x; {''.join(f'a{k + 1} = a{k}*a{k}; ' for k in range(19))}dx/dt = xi - a19",
            "1000 op",
        ),
        (f"{''.join(f'a{k} = x; ' for k in range(21))}dx/dt = xi - x", "limit is 20"),
        ("dx/dt = -x" + "".join(f" + xi{k}" for k in range(9)), "9 noises"),
        (
            "dx/dt = xi - x" + "".join(f" - mean(x**{k})" for k in range(2, 11)),
            "10 different means",
        ),
        ("dx/dt = -x + sin(t) + xi", "only through F"),
        ("dx/dt = -x + F", "xi is missing"),
        ("dx/dt = -x + x*xi", "depends on the state.*calculus: ito"),
        ("dx/dt = -x + xi**2", "only be added"),
        ("dx/dt = -2x + xi", "operator is missing"),
        ("dx/dt = -0,5*x + xi", "decimal"),
        ("dx/dt = (-x + xi", "brackets"),
        ("dx/dt = __import__('os').getcwd() + xi", "no meaning"),
        ("dx/dt = -x + xi; dx/dt = 1", "twice"),
        ("x' = -x + xi", "no equation"),
        (";".join(f"d{v}/dt = xi - {v}" for v in "abcde"), "1 to 4 variables"),
        ("dx/dt = xi" + " - x" * 400, "limit is 1000"),
        ("dx/dt = xi" + "-x" * 200, "100 operations"),
        ("dx/dt = xi - " + "(" * 60 + "x" + ")" * 60, "nesting"),
        ("dx/dt = xi - x + 9**9**9**9", "not a finite number"),
        ("dx/dt = x**3 - x + xi", "run off to infinity"),
        ("dx/dt = F + xi", "run off to infinity"),
        ("dx/dt = y; dy/dt = x**3 - y + xi", "run off to infinity"),
        ("dx/dt = -x - sqrt(x) + xi", "not defined"),
    ],
)
def test_a_fault_in_an_equation_is_named(text, words):
    with pytest.raises(GcbsError, match=words):
        gcbs.simulate("full", 2, 0.2, equations=text)


@pytest.mark.parametrize(
    "waveform, words",
    [("sin(phse)", "Did you mean phase"), ("1/(phase - 1)", "not finite")]
    + [("sqrt(1 - phase)", "not finite"), ("sin(1e5*phase)", "too fast"), ("sinus", "mean sine")]
    + [(f"sin(phase) + {a}*sin({k}*phase)", "too fast") for a, k in ((1, 16385), (0.01, 32769))],
)
def test_a_fault_in_a_waveform_is_named(waveform, words):
    with pytest.raises(GcbsError, match=words):
        point(waveform=waveform)


@pytest.mark.parametrize("model", ["gaussian", "third", "potential_finite", "linear"])
def test_models_of_the_papers_force_refuse_another(model):
    with pytest.raises(GcbsError, match=f"{model} (holds only|has equations)"):
        gcbs.simulate(model, 2, 0.2, equations="dx/dt = x - x**3 + 0.1 + F + xi")


@pytest.mark.parametrize(
    "typed, meant",
    [
        ("dx/dt = -x(t) + F(t) + ξ(t)", "dx/dt = -x + F + xi"),
        ("τ*dx/dt = -x + F + xi", "dx/dt = (-x + F + xi)/tau"),
        ("dx/dt = (x -\n x⁵) + α⋅F\n + ξ₂ + x⁻²", "dx/dt = x - x**5 + alpha*F + xi2 + x**-2"),
        ("dφ/dt = Δ - sin(φ) + \\\n xi", "dphi/dt = Delta - sin(phi) + xi"),
    ],
)
def test_what_papers_print_is_read_as_meant(typed, meant):
    assert stated.equations(typed) == stated.equations(meant)


def test_the_limit_is_on_what_was_typed():
    typed = "dx/dt=xi" + "-(x^3+x+x+x+x+x)" * 58
    spelt = stated.equations(typed)
    assert len(typed) < 1000 < len(spelt) and stated.equations(spelt) == spelt
    assert point(equations=spelt).dynamics.drift([1.0])[0] == -6 * 58


def test_a_name_of_the_users_hides_a_new_one():
    text = "dlog/dt = -step*log + xi2 + min + xi; dxi_common/dt = -xi_common + mean"
    dynamics = point(equations=text, parameters={"step": 2, "xi2": 3, "min": 4, "mean": 5}).dynamics
    assert dynamics.equations.noises == ("xi",) and list(dynamics.drift([1.0, 1.0])) == [5, 4]
