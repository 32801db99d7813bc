"""Record what a release promises, for test_released.py.

In a checkout of the release, with that checkout on PYTHONPATH: ``python record.py tests/released/COMMIT``.
"""

import dataclasses
import inspect
import json
import re
import subprocess
import sys
from importlib import import_module
from pathlib import Path

import numpy as np
import pandas as pd
import typer
from pvlib.pvsystem import calcparams_desoto
from ruamel.yaml import YAML

import pvlab
from pvlab import sensitivity
from pvlab.cli import app

MODULE = (5.0, 5e-9, 0.3, 300.0, 1.05)


def public_names(page):
    rows = re.findall(r"^\| `(pvlab[\w.]*)` \| (.*?) \|", page.read_text(encoding="utf-8"), re.M)
    return [f"{module}:{name}" for module, names in rows for name in re.findall(r"`(\w+)`", names)]


def find(name):
    module, _, path = name.partition(":")
    found = import_module(module)
    for part in path.split("."):
        found = getattr(found, part)
    return found


def arguments(function):
    """As a signature spells them, without annotations: ``name``, ``name=default``, ``*``, ``**name``."""
    bare = [p.replace(annotation=p.empty) for p in inspect.signature(function).parameters.values()]
    first = next((k for k, p in enumerate(bare) if p.kind == p.KEYWORD_ONLY), len(bare))
    words = [re.sub(r" at 0x\w+", "", str(p)) for p in bare]
    return [*words[:first], "*", *words[first:]]


def describe(names):
    """The arguments of each function, class and method; the fields of each record; each constant's value."""
    api = {"arguments": {}, "fields": {}, "constants": {}}
    for name in names:
        found = find(name)
        if not callable(found):
            api["constants"][name] = list(found)
        elif not inspect.isclass(found):
            api["arguments"][name] = arguments(found)
        elif not issubclass(found, Exception):
            api["arguments"][name] = arguments(found)
            members = [key for key in vars(found) if not key.startswith("_")]
            for key in filter(lambda key: inspect.isfunction(vars(found)[key]), members):
                api["arguments"][f"{name}.{key}"] = arguments(getattr(found, key))
            fields = (
                [field.name for field in dataclasses.fields(found)] if dataclasses.is_dataclass(found) else []
            )
            api["fields"][name] = sorted({*members, *fields})
    return api


def flags():
    """Each command's arguments, in order, and its options under all their spellings."""
    commands = {"": (top := typer.main.get_command(app)), **top.commands}
    return {
        name: [word for p in command.params for word in p.opts + p.secondary_opts]
        for name, command in commands.items()
    }


def write_files(folder):
    """One small file of each kind that pvlab stores."""

    curves = pvlab.simulate(*MODULE, curves=2, points=20, sigma_v=2e-3, sigma_i=3e-4, seed=1)
    known = {"label": ["a", "=b"], "time": ["2024-06-01T09:00", "2024-06-01T09:05:30"]}
    curves = pvlab.make_curves(curves.voltage.values, curves.current.values, 900, [40, 41], 36, **known)
    sheet = dict(v_mp=31.0, i_mp=8.7, v_oc=38.3, i_sc=9.2, alpha_sc=0.004, beta_voc=-0.12, cells_in_series=60)
    box = {"x": (0, 1), "y": (1, 2)}
    results = {
        "curves": curves,
        "fits": pvlab.fit_curves(curves),
        "datasheet": pvlab.fit_datasheet(**sheet),
        "posterior": pvlab.posterior(curves, chains=2, draws=20).isel(draw=slice(3)),
        "estimability": pvlab.estimability(curves, chains=2, draws=20),
        "subspace": sensitivity.active_subspace(lambda x, y: x * y, box, samples=20, replicates=5),
    }
    for name, result in results.items():
        pvlab.save(result, folder / f"{name}.nc")
    for name in ("curves", "fits", "datasheet", "posterior"):
        pvlab.save(results[name], folder / f"{name}.csv")
    for output in ("command.nc", "command.csv"):
        subprocess.run(
            [sys.executable, "-m", "pvlab.cli", "fit", "curves.nc", "-o", output], cwd=folder, check=True
        )

    irradiance, temperature = (x.ravel() for x in np.meshgrid([200.0, 600.0, 1000.0], [15.0, 35.0, 65.0]))
    five = calcparams_desoto(irradiance, temperature, 0.004, 1.55, 10.0, 5e-11, 400.0, 0.3)
    matrix = pd.DataFrame({"irradiance": irradiance, "temperature": temperature, **pvlab.key_points(*five)})
    powers = {}
    for kind in ("desoto", "pvsyst"):
        model = pvlab.fit_matrix(matrix, cells_in_series=60, model=kind)
        model.save(folder / f"model_{kind}.nc")
        powers[f"model_{kind}.nc"] = float(model.predict(800, 50)["p_mp"])
    return powers


def main():
    folder = Path(sys.argv[1]).resolve()
    folder.mkdir(exist_ok=True)
    names = public_names(Path("docs/api.md"))
    params = YAML(typ="safe").load(Path("params.yaml"))
    stages = YAML(typ="safe").load(Path("dvc.yaml"))["stages"]
    manual = "".join(page.read_text(encoding="utf-8") for page in Path("docs").glob("*.md"))
    commands = manual + "\n".join(stage["cmd"] for stage in stages.values())
    record = {
        "names": names,
        **describe(names),
        "flags": flags(),
        "modules": sorted(set(re.findall(r"python -m ([\w.]+)", commands)) - {"pip"}),
        "params": {section: list(keys) for section, keys in params.items()},
        "power at 800 W/m² and 50 °C": write_files(folder),
    }
    text = json.dumps(record, indent=1, ensure_ascii=False)
    text = re.sub(r"\[\n\s+(.*?)\n\s+\]", lambda m: "[" + re.sub(r"\n\s+", " ", m[1]) + "]", text, flags=re.S)
    (folder / "promises.json").write_text(text + "\n", encoding="utf-8", newline="\n")


if __name__ == "__main__":
    main()
