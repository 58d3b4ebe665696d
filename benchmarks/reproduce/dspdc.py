"""Yu, Lin and Yang: DSPDC against SPDC, on generated factorized data and matrix variables."""

from pathlib import Path

from benchmarks import dspdc
from benchmarks.files import Dataset
from benchmarks.reproduce.claims import is_ahead, judge
from benchmarks.reproduce.curves import draw

SETTINGS = {
    "factorized data": dspdc.factorized_curves,
    "matrix risk": dspdc.matrix_curves,
    "metric learning": dspdc.metric_curves,
}


def run(datasets: list[Dataset], output: Path) -> None:
    """The files are not used: neither format holds factors or matrix-valued samples."""
    for setting, curves_of in SETTINGS.items():
        forms = {"as published": curves_of(published=True), "by default": curves_of()}
        panels = {
            f"{title}, {form}": each[title]
            for title in forms["by default"]
            for form, each in forms.items()
        }
        draw(output / f"dspdc_{setting.replace(' ', '_')}.png", panels)
        for form, each in forms.items():
            outcomes = {
                f"{title}; {one.label}": is_ahead(one, other, by="seconds")
                for title, curves in each.items()
                for one, other in zip(curves[::2], curves[1::2], strict=False)
                if other.label.startswith("SPDC, m=")
            }
            judge(f"on {setting}, DSPDC {form} takes less time than SPDC", outcomes)
