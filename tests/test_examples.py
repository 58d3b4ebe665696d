"""Examples, such as the README's first command, run without a display and print their results."""

import runpy
from pathlib import Path

import matplotlib.pyplot as plt
import pytest


@pytest.mark.filterwarnings("ignore:.*non-interactive")
def test_graph_guided_digits(capsys):
    plt.switch_backend("agg")
    runpy.run_path(Path(__file__).parents[1] / "examples" / "plot_graph_guided_digits.py")
    plt.close("all")
    _, plain, guided = (line.split() for line in capsys.readouterr().out.splitlines())
    assert float(guided[2].rstrip("%")) > float(plain[2].rstrip("%")) > 80
    assert int(guided[3]) < int(plain[3]) / 4


@pytest.mark.filterwarnings("ignore:.*non-interactive")
def test_selecting_variables(capsys):
    plt.switch_backend("agg")
    runpy.run_path(Path(__file__).parents[1] / "examples" / "plot_selecting_variables.py")
    plt.close("all")
    assert "selected: area, district, condition\n" in capsys.readouterr().out


@pytest.mark.filterwarnings("ignore:.*non-interactive")
@pytest.mark.parametrize(
    ("name", "finding"),
    [("claims", "age: 20 to 25"), ("pathways", "selected: pathway 7, pathway 42\n")],
)
def test_reading_a_model(name, finding, capsys):
    plt.switch_backend("agg")
    runpy.run_path(Path(__file__).parents[1] / "examples" / f"plot_{name}.py")
    plt.close("all")
    assert finding in capsys.readouterr().out
