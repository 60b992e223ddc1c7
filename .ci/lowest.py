"""Prints requirements that hold each dependency at the lower bound that setup.cfg declares."""

import configparser
from pathlib import Path

config = configparser.ConfigParser()
config.read(Path(__file__).parents[1] / "setup.cfg")
for requirement in config["options"]["install_requires"].split():
    name, bound = requirement.split(",")[0].split(">=")
    print(f"{name}=={bound}")
    if name == "cirq-core":
        print(*(f"cirq-{vendor}=={bound}" for vendor in ("aqt", "ionq", "pasqal")), sep="\n")
    if name == "stim":
        print(f"stimcirq=={bound}")
# Old Matplotlib calls what newer pyparsing warns of, and some tests allow no warning.
print("aqt-connector", "hypothesis", "pyparsing<3.3", "pytest", sep="\n")
