"""All advice is accepted by the command that gave it, or by the one that it names."""

import ast
import re
import shlex
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import typer
import xarray as xr
from particles import tracks
from scipy import signal

import fbm_jax as fbm
from fbm_jax.cli.app import app
from fbm_jax.cli.wording import in_flags, speak_for
from fbm_jax.series.finding import Remedy

COMMANDS = typer.main.get_command(app).commands
SOURCE = Path(fbm.__file__).parent
NEVER_PRINTED = ("bayes/", "functional/", "plots/", "api/sampling.py", "cli/wording.py")
ON_SERIES = ["fit", "posterior", "compare", "rolling", "forecast", "smooth"]
# Who can print a module's messages. The first match counts.
PRINTERS = {
    r"grid|stores|computing": ["grid"],
    r"^io/(?!tracking/)": [*ON_SERIES, "tracks"],
    r"^cli/(inputs|tables)": ON_SERIES,
}
SIMULATING = ("api/simulation.py", "series/arguments.py")
CHOICES = {"kind": "path", "method": "reml", "noise_on": "path", "time_unit": "years", "process": "arfima"}
REQUIRED = {"rolling": ["--window", "9"], "grid": ["-o", "x.nc"]}
PYTHON = re.compile(r"(?<![\w'])[a-z_]+=|[a-z]\(\)|\w\.\w+\(|\bfbm\.[a-z]|\.T\b|\[\.\.\.|\0")
MODEL = re.compile(r"'\w+: [^']*'")  # as --models takes it
FLAG = re.compile(r"(?:fbm-jax (\w+) )?(?<![\w-])(--[a-z][a-z-]*)(?=(?: ('[^']*'|[^ ,)]*[^ ,).]))?)")


def spoken(command, text):
    speak_for(command, {name: one.params for name, one in COMMANDS.items()})
    return in_flags(text)


def option_of(command, flag):
    return next((one for one in COMMANDS[command].params if flag in (*one.opts, *one.secondary_opts)), None)


def advised(command, text):
    """Yield each flag in the text, with the command that it is for and the words to type."""
    for named, flag, value in FLAG.findall(text):
        option = option_of(named or command, flag)
        assert option is not None, f"{command}: {text}"
        yield named or command, [flag] if option.is_flag else [flag, *shlex.split(value)]


def texts(node):
    """Yield the strings below a node that may be messages, with an example in the place of each field."""
    if isinstance(node, ast.JoinedStr):
        text = ""
        for part in node.values:
            keyword = re.search(r'(\w+)="$', text)
            example = "y" if ast.unparse(part) == "{name}" else CHOICES.get(keyword and keyword[1], "7")
            text += part.value if isinstance(part, ast.Constant) else example
        yield text
        children = [part for part in node.values if not isinstance(part, ast.Constant)]
    elif isinstance(node, ast.Constant):
        children = []
        if isinstance(node.value, str):
            yield node.value
    elif isinstance(node, ast.Expr) and isinstance(node.value, ast.Constant):  # a docstring
        children = []
    else:
        children = [] if getattr(node, "name", "") == "__repr__" else ast.iter_child_nodes(node)
    for child in children:
        yield from texts(child)


@pytest.fixture(scope="module")
def messages():
    """Every text in the source that has Python or a flag in it, with its module."""
    modules = {path.relative_to(SOURCE).as_posix(): path for path in SOURCE.rglob("*.py")}
    return [
        (module, text)
        for module, path in modules.items()
        if not module.startswith(NEVER_PRINTED)
        for text in texts(ast.parse(path.read_text(encoding="utf-8")))
        if " " in text and not text.startswith("<") and (PYTHON.search(text) or FLAG.search(text))
    ]


def test_the_paths_that_these_tests_name_are_in_the_source():
    modules = [path.relative_to(SOURCE).as_posix() for path in SOURCE.rglob("*.py")]
    for pattern in PRINTERS:
        assert any(re.search(pattern, module) for module in modules), pattern
    for path in (*NEVER_PRINTED, *SIMULATING):
        assert (SOURCE / path).exists(), path


@pytest.mark.slow
@pytest.mark.parametrize("command", COMMANDS)
def test_every_message_in_the_source_comes_out_as_flags_that_parse(messages, command):
    assert len(messages) > 50
    for module, text in messages:
        if command == "simulate" and module not in SIMULATING:
            continue  # its --ar and --method are its own, and it fits nothing
        said = MODEL.sub("", spoken(command, FLAG.sub("", text)))
        assert not PYTHON.search(said), f"{module}: {said}"
        for target, words in advised(command, said):
            if not re.search(r"\w=([ .,)]|$)", text):  # which names an option, and no value
                files = ["x"] * (COMMANDS[target].params[0].name == "file")
                COMMANDS[target].make_context(target, [*files, *REQUIRED.get(target, []), *words])


@pytest.mark.slow
def test_a_flag_that_a_message_spells_out_exists_wherever_that_message_is_printed(messages):
    for module, text in messages:
        printers = next((own for pattern, own in PRINTERS.items() if re.search(pattern, module)), [])
        for _, flag, _ in FLAG.findall(text):
            having = {command for command in COMMANDS if option_of(command, flag)}
            assert having, f"{module}: {text}"
            assert having >= set(printers), f"{module}: {text}"


@pytest.mark.parametrize(
    ("command", "python", "expected"),
    [
        ("grid", "Use seasonal=1, or set time_unit=.", "Use --seasonal 1, or set --time-unit."),
        (
            "fit",
            "Leave drift=False out of trend=True with ar=.",
            "Leave --no-drift out of --trend with --ar.",
        ),
        (
            "fit",
            'Use missing=[-99,1e+20] and times="a b".',
            "Use --missing -99 --missing 1e+20 and --times 'a b'.",
        ),
        (
            "tracks",
            'Use track=["video", "id"] or coordinates=.',
            "Use --track video --track id or --coordinate.",
        ),
        ("compare", "Use test_trend() of a fit with trend=True.", "Use fbm-jax fit --trend."),
        ("grid", "It is biased. test_pool() is not. 2 are lost.", "It is biased. 2 are lost."),
        ("demo", "Try another model (noise=True).", "Try another model."),
        ("fit", "Time runs across: if not, pass y.T or axis=0.", "Time runs across."),
        ("fit", "Split it, or pass numpy.load(path) to fit.", "Split it."),
        ("grid", "step=3, level=500 is constant.", "step=3, level=500 is constant."),
        ("fit", "Line 1 ('# dt=2 axis=0') was left out.", "Line 1 ('# dt=2 axis=0') was left out."),
    ],
)
def test_the_wording(command, python, expected):
    assert spoken(command, python) == expected


POPULATION = Remedy("Use {}", method="population")
ROBUST = Remedy("Widen them ({})", "robust", method="conf_int", fallback="Widen them")
REML_OR_NO_DRIFT = [Remedy("Use {}", "method", "reml"), Remedy("else {}", "drift", False, alternative=True)]


@pytest.mark.parametrize(
    ("command", "remedies", "python", "flags"),
    [
        ("fit", [POPULATION], " Use population().", " Use --population."),
        ("forecast", [POPULATION], " Use population().", " Use fbm-jax fit --population."),
        ("grid", [POPULATION], " Use population().", ""),
        ("posterior", [ROBUST], " Widen them (robust=True).", " Widen them (fbm-jax fit --robust)."),
        ("demo", [ROBUST], " Widen them (robust=True).", " Widen them."),
        (
            "grid",
            REML_OR_NO_DRIFT,
            ' Use method="reml", or else drift=False.',
            " Use --method reml, or else --no-drift.",
        ),
        (
            "fit",
            [Remedy("Use {}", "missing", (-99.0, 1e20))],
            " Use missing=[-99,1e+20].",
            " Use --missing -99 --missing 1e+20.",
        ),
    ],
)
def test_a_finding_is_worded_from_its_remedies_and_its_text_is_left_alone(command, remedies, python, flags):
    found = "Column noise=0.1 of y.T is odd."
    finding = fbm.Finding("odd", found, tuple(remedies))
    assert str(finding) == found + python
    assert spoken(command, finding) == found + flags


def test_the_names_of_files_and_columns_are_not_taken_for_advice(run):
    assert "axis=1.csv" in run("fit axis=1.csv", code=2).err
    y = fbm.simulate(99, 0.5, size=2, seed=0)
    pd.DataFrame({"noise=0.1": y[0], "dt=2": y[1]}).to_csv("x.csv", index=False)
    assert "columns: noise=0.1, dt=2. Choose" in run("fit x.csv", code=2).err
    assert re.search(r"^dt=2 +99", run("fit x.csv --all").out, re.MULTILINE)


@pytest.fixture
def faulty_files(run):
    rng = np.random.default_rng(1)
    x, short = rng.normal(size=400), fbm.simulate(20, 0.6, size=60, seed=0)
    columns = {
        "white": x,
        "coded": np.where(np.arange(400) == 5, -999, x),
        "tails": rng.standard_t(5, size=400).cumsum(),
        "short": signal.lfilter([1], [1, 0.6], x),
        "word": ["MM"] * 300 + list(x[:100]),
    }
    pd.DataFrame(columns).to_csv("x.csv", index=False)
    pd.DataFrame(short.T).add_prefix("y").to_csv("many.csv", index=False)
    pd.DataFrame((short * np.geomspace(1, 9, 60)[:, None]).T).add_prefix("y").to_csv(
        "unlike.csv", index=False
    )
    xr.DataArray(short, dims=("x", "time"), name="v").to_netcdf("many.nc", engine="h5netcdf")
    spots = tracks(20, 12, seed=0)
    spots.assign(t=spots["frame"] / 4).to_csv("spots.csv", index=False)
    dated = spots.rename(columns={"particle": "animal"})
    dated.assign(date=pd.to_datetime(spots["frame"], unit="D")).to_csv("animals.csv", index=False)


@pytest.mark.slow
@pytest.mark.usefixtures("faulty_files")
@pytest.mark.parametrize(
    ("line", "code", "expected"),
    [
        ("fit many.csv --all", 0, {"fit --method reml", "fit --no-drift", "fit --population"}),
        ("fit unlike.csv --all --pool", 0, {"fit --population"}),
        ("fit x.csv -c word", 2, {"fit --missing MM"}),
        ("posterior x.csv -c tails", 0, {"fit --robust"}),
        ("posterior x.csv -c short --kind increments", 0, {"posterior --ar auto"}),
        ("compare x.csv -c coded --kind increments", 0, {"compare --missing -999", "fit --trend"}),
        (
            "rolling x.csv -c white --window 200 --step 100",
            0,
            {"rolling --kind increments", "rolling --noise"},
        ),
        ("forecast many.csv --all", 0, {"forecast --method reml", "fit --population"}),
        ("tracks spots.csv", 0, {"tracks --dt 0.25"}),
        ("tracks animals.csv", 2, {"tracks --track animal"}),
        ("grid many.nc -o out.nc", 0, {"grid --method reml", "grid --no-drift"}),
    ],
)
def test_a_command_runs_again_with_each_flag_that_it_advised(run, line, code, expected):
    command, rest = line.split(" ", 1)
    text = " ".join(" ".join(run(line, code)).split())
    assert not PYTHON.search(text)
    advice = {(target, shlex.join(words)) for target, words in advised(command, text)}
    assert {" ".join(one) for one in advice} >= expected
    for target, flags in advice:
        run(f"{target} {rest} {flags}")


@pytest.mark.slow
@pytest.mark.usefixtures("faulty_files")
@pytest.mark.parametrize(
    ("line", "other_advice"),
    [
        ("fit many.csv --all --robust", "--method reml"),
        ("tracks spots.csv --robust", "--method reml"),
        ("fit unlike.csv --all --pool --robust", "Fit them apart."),
        ("fit unlike.csv --all --pool --hurst 0.6", "Fit them apart."),
    ],
)
def test_a_population_is_not_advised_beside_flags_that_rule_it_out(run, line, other_advice):
    said = run(line)
    assert other_advice in said.err
    assert "--population" not in said.out + said.err


@pytest.mark.slow
def test_advice_allows_for_the_flags_that_it_cannot_go_with(run):
    x = np.random.default_rng(0).normal(size=300)
    pd.DataFrame({"smooth": fbm.simulate(299, 0.8, seed=0), "rough": np.diff(x, prepend=0)}).to_csv(
        "x.csv", index=False
    )
    said = run("forecast x.csv -c smooth --kind increments --trend --noise-sd 0.01").err
    assert "try --kind path. Leave out --trend then" in said
    assert "--ar" not in said
    said = run("forecast x.csv -c rough --ar 1").err
    assert "try --kind increments" in said
    assert "--noise" not in said
