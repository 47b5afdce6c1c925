"""Prior files mean what they mean to bilby, however they were saved, and run no code."""

import json
from pathlib import Path

import bilby
import numpy as np
import pytest
from bilby.core.prior import Constraint, DeltaFunction, PriorDict, Uniform

from bilby_gprmarg.readers import read_priors
from tests.cli_event import saved

SHIPPED = sorted(Path(bilby.gw.prior.DEFAULT_PRIOR_DIR).glob("*.prior"))
PLAIN = """\
chirp_mass = Uniform(minimum=25, maximum=35, name='chirp_mass')
mass_ratio = Uniform(0.25, 1)
mass_1 = Constraint(minimum=10, maximum=40)
phase = Uniform(minimum=-np.pi, maximum=2 * np.pi / 2, boundary='periodic')
chi_1 = -0.5
"""
EXPECTED = {
    "chirp_mass": Uniform(25, 35, name="chirp_mass"),
    "mass_ratio": Uniform(0.25, 1),
    "mass_1": Constraint(10, 40),
    "phase": Uniform(-np.pi, np.pi, boundary="periodic"),
    "chi_1": DeltaFunction(-0.5),
}
FORMS = {
    "plain": PLAIN.encode(),
    "mark and crlf": PLAIN.replace("\n", "\r\n").encode("utf-8-sig"),
    "utf-16": PLAIN.encode("utf-16"),
    "comments": ("  # é (\n \t\n" + PLAIN.replace("\n", " # it's a = b\n")).encode("latin-1"),
    "tabs and indents": PLAIN.replace(" = ", "\t=\t").replace("\n", "\n   ").encode(),
    "wrapped": PLAIN.replace(", ", ",  # why\n    ").encode(),
    "trailing commas": PLAIN.replace("\n", ",\n").encode(),
    "pasted": PLAIN.replace("'", "\u2019").replace("-", "\u2212").encode(),
}


def sample_condition(reference_params, x):
    return {"minimum": 0, "maximum": x}


@pytest.mark.parametrize("form", FORMS)
def test_a_prior_reads_the_same_in_any_form(form):
    assert dict(read_priors(saved(FORMS[form]))) == EXPECTED


def test_a_constraint_on_a_derived_mass_holds():
    priors = read_priors(saved(PLAIN))
    assert priors.evaluate_constraints({"chirp_mass": 30.0, "mass_ratio": 1.0})
    assert not priors.evaluate_constraints({"chirp_mass": 30.0, "mass_ratio": 0.3})


@pytest.mark.parametrize("path", SHIPPED, ids=lambda path: path.stem)
def test_bilbys_prior_files_match_bilby(path):
    ours, stock = read_priors(path.name), PriorDict(filename=str(path))
    assert list(ours) == list(stock)
    for name, prior in stock.items():
        assert type(ours[name]) is type(prior)
        assert (ours[name].minimum, ours[name].maximum) == (prior.minimum, prior.maximum)
        assert ours[name].boundary == prior.boundary
        if not isinstance(prior, Constraint):
            assert ours[name].rescale(0.3) == prior.rescale(0.3)
    assert isinstance(ours, bilby.gw.prior.BNSPriorDict) == ("lambda_1" in stock)


def test_latex_labels_keep_their_backslashes():
    for label in (r"$\xi_{\rm #1}$", r"$\\xi_{\\rm #1}$"):
        priors = read_priors(saved(f"x = Uniform(0, 1, latex_label='{label}')"))
        assert priors["x"].latex_label == r"$\xi_{\rm #1}$"


@pytest.mark.parametrize("form", ["text", "json"])
def test_priors_that_bilby_wrote(tmp_path, form):
    joint = bilby.core.prior.MultivariateGaussianDist(["a", "b"], covs=np.diag([0.01, 0.04]))
    stock = PriorDict({name: bilby.core.prior.MultivariateGaussian(joint, name) for name in "ab"})
    stock["x"] = Uniform(1, 2, latex_label=r"$\theta$")
    stock["y"] = bilby.core.prior.ConditionalUniform(sample_condition, minimum=0, maximum=2)
    stock["z"] = DeltaFunction(3.0)
    stock["chi_1"] = bilby.gw.prior.AlignedSpin(a_prior=Uniform(0, 0.8))
    (stock.to_file if form == "text" else stock.to_json)(str(tmp_path), "run")
    ours = read_priors(next(tmp_path.iterdir()))
    assert list(ours) == list(stock)
    assert (ours["x"], ours["z"], ours["chi_1"].maximum) == (stock["x"], stock["z"], 0.8)
    assert ours["y"].condition_func(None, 1.5) == {"minimum": 0, "maximum": 1.5}
    assert ours["a"].dist is ours["b"].dist
    np.testing.assert_allclose(ours["a"].dist.sigmas, [[0.1, 0.2]])


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("psi Uniform(0, 1)", "Line 6 .* not of the form"),
        ("psi = Unifrom(0, 1)", "Line 6 .* no function or class 'Unifrom'"),
        ("psi = Uniform(minimun=0, maximum=1)", "Line 6 .* 'minimun'"),
        ("psi = Uniform(minimum=1, maximum=0)", "Line 6 .* maximum 0 <= minimum 1"),
        ("psi = Uniform(minimum=0, maximum=twopi)", "Line 6 .* 'twopi' is not a number"),
        ("psi = Uniform(0, 1", "Line 6 .* never closes"),
        ("psi = 0,5", "Line 6 .* not a number"),
        ("psi = nan", "Line 6 .* not a number"),
        ("psi =", "Line 6 .* cannot be read"),
        ("chi_1 = 0", "Line 6 .* second prior"),
    ],
)
def test_a_faulty_line_is_named(line, message):
    with pytest.raises(ValueError, match=message):
        read_priors(saved(PLAIN + line))


def test_a_prior_file_runs_no_code(tmp_path):
    made = str(tmp_path / "made")
    call = {"__prior__": True, "__module__": "os", "__name__": "mkdir", "kwargs": {"path": made}}
    expression = f"Uniform(0, 1, name=[__import__('os').mkdir('{made}')])"
    holder = {"__prior_dict__": True, "__module__": "bilby.core.prior", "__name__": "PriorDict"}
    for content in (
        f"x = {expression}",
        f"x = os.mkdir('{made}')",
        json.dumps({**holder, "x": call}),
        json.dumps({**holder, "x": expression}),
    ):
        with pytest.raises(ValueError, match="prior"):
            read_priors(saved(content))
    assert not Path(made).exists()
