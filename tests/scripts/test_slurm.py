"""The script for SLURM, on loopback. `srun` and `hostname` are stand-ins, and Dask is real."""

import json
import os
import subprocess
import sys
from pathlib import Path

from cases import ROOT

# Stands for hrsp: it tries the scheduler without the job's key, and then runs the command.
WITH_STRANGERS = """
import os, subprocess, sys, tempfile
import dask, distributed

address = sys.argv[-1]
assert address.startswith("tls://127.0.0.1:"), address
keys = os.path.dirname(os.environ["DASK_DISTRIBUTED__COMM__TLS__CA_FILE"])
assert os.stat(keys).st_mode & 0o077 == 0
other = tempfile.NamedTemporaryFile()
make_key = "openssl req -x509 -newkey rsa:2048 -nodes -subj /CN=hrsp-job -keyout - -out -"
other.write(subprocess.run(make_key.split(), capture_output=True, check=True).stdout)
other.flush()
with_other_key = distributed.Security(tls_client_cert=other.name, tls_client_key=other.name)
with dask.config.set({"distributed.comm.require-encryption": False}):
    for where, security in ((address, with_other_key), (address.replace("tls", "tcp"), None)):
        try:
            distributed.Client(where, security=security, timeout=1)
        except OSError:
            print("refused", file=sys.stderr)
        else:
            sys.exit("a client without the key got in")
from hrsp_gym.scripts.main import main
main()
"""


def test_the_job_runs_over_tls_refuses_clients_without_its_key_and_deletes_it(tmp_path):
    tools = tmp_path / "bin"
    tools.mkdir()
    stand_ins = {
        "hostname": "#!/bin/sh\necho 127.0.0.1",
        "srun": '#!/bin/sh\nexec "$@" --host 127.0.0.1',
        "hrsp": f"#!{sys.executable}{WITH_STRANGERS}",
    }
    for name, text in stand_ins.items():
        (tools / name).write_text(text)
        (tools / name).chmod(0o755)
    path = os.pathsep.join([str(tools), str(Path(sys.executable).parent), os.environ["PATH"]])
    command = "evaluate --policies reject-all --reference myopic --days 5 --episodes 2 --json"
    done = subprocess.run(
        ["bash", ROOT / "examples" / "slurm.sh", *command.split()],
        cwd=tmp_path,
        env=os.environ | {"PATH": path},
        capture_output=True,
        text=True,
        timeout=300,
    )
    assert done.returncode == 0, done.stderr
    assert done.stderr.splitlines().count("refused") == 2
    assert json.loads(done.stdout)["policies"]["reject-all"]["value"] > 0
    assert [path.name for path in tmp_path.iterdir()] == ["bin"]
