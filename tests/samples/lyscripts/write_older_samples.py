"""Run an older lyscripts briefly on a made-up table, for each configuration in its folder here.

python -m tests.samples.lyscripts.write_older_samples 0.7.3 PATH/TO/bin/lyscripts
python -m tests.samples.lyscripts.write_older_samples 1.0.0a2 PATH/TO/bin/lyscripts

The first needs lymph-model 0.4.3 and pandas 1, the second lymph-model 1.2.2.
"""

import gzip
import subprocess
import sys
import tempfile
from pathlib import Path

import yaml

from tests.helpers import as_lydata, random_table
from tests.samples.lyscripts.write_samples import GRAPH, HERE

MODALITIES = ("CT", "MRI", "pathology")


def table(release):
    made = random_table(40, 4, graph=GRAPH, modalities=MODALITIES, missing=0.4)
    # lymph-model 0.4 cannot load an unknown midline status.
    return made.assign(midline=made.midline.map(bool)) if release == "0.7.3" else made


def commands(release, config):
    if release != "0.7.3":
        return ["sample -i table.csv -o samples.hdf5 -w 2 -b 2 --check-interval 2 -n 2 -t 1 -c 0"]
    combined = config.get("data_cleaning_modalities", {}).get("modalities", MODALITIES)
    observed = config.get("inference_modalities", {}).get("modalities")
    return [
        f"data enhance table.csv enhanced.csv --modalities {' '.join(combined)}",
        "data clean enhanced.csv cleaned.csv",
        "sample cleaned.csv samples.hdf5 --pools 1"
        + (f" --modalities {' '.join(observed)}" if observed else ""),
    ]


def write(release, program, path):
    config, patients = yaml.safe_load(path.read_text()), as_lydata(table(release), old=True)
    config["sampling"] = {"walkers_per_dim": 2, "nsteps": 2, "thin_by": 1}
    config["sampling"]["kwargs"] = {"max_steps": 2, "check_interval": 2}
    for modality in MODALITIES:
        patients[modality, "info", "date"] = None
    with tempfile.TemporaryDirectory() as scratch:
        patients.to_csv(Path(scratch, "table.csv"), index=False)
        Path(scratch, "params.yaml").write_text(yaml.safe_dump(config, sort_keys=False))
        for command in commands(release, config):
            subprocess.run([program, *command.split()], cwd=scratch, check=True)
        samples = Path(scratch, "samples.hdf5").read_bytes()
    path.with_suffix(".hdf5.gz").write_bytes(gzip.compress(samples, mtime=0))


if __name__ == "__main__":
    for path in (HERE / sys.argv[1]).glob("*.yaml"):
        write(*sys.argv[1:], path)
