"""Print the requirements of the package and of some of its extras, for `pip install -r`."""

import argparse
import re
import tomllib
from pathlib import Path

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("extras", nargs="*")
parser.add_argument("--floor", action="store_true", help="pin each to its declared lower bound")
parser.add_argument("--without", nargs="*", default=[], metavar="NAME")
options = parser.parse_args()

project = tomllib.loads(Path("pyproject.toml").read_text(encoding="utf-8"))["project"]
extras = [line for name in options.extras for line in project["optional-dependencies"][name]]
for line in project["dependencies"] + extras:
    if re.split(r"[\[>]", line)[0] in ["pdsolvers", *options.without]:
        continue
    name, _, floor = line.partition(">=")
    print(f"{name}=={floor}{'.0' * ('.' not in floor)}.*" if options.floor and floor else line)
