"""No container engine is used: the files are validated, and their commands run as processes."""

import importlib.metadata
import json
import os
import re
import signal
import subprocess

import jsonschema
import pytest
import yaml

import ecosweep
from ecosweep.kernels.contract.registry import model_names
from tests.commands import assert_same_rows, ended, started, wait_until, write_spec
from tests.deploy.services import BIN, DEPLOY, QUIET, free_port, server

FOLDER = DEPLOY / "containers"
COMPOSE = yaml.safe_load((FOLDER / "compose.yaml").read_text())["services"]
DASKJOB = yaml.safe_load((FOLDER / "daskjob.yaml").read_text())
PODS = {"driver": DASKJOB["spec"]["job"], **DASKJOB["spec"]["cluster"]["spec"]}
CONTAINERS = {role: pod["spec"]["containers"][0] for role, pod in PODS.items()}


def test_the_dockerfile():
    subprocess.run([BIN / "hadolint", FOLDER / "Dockerfile"], check=True)
    text = (FOLDER / "Dockerfile").read_text()
    assert re.findall(r"^USER (\S+)", text, re.MULTILINE) == ["1000"]
    for sources in re.findall(r"^COPY (.*) \S+$", text, re.MULTILINE):
        assert all((DEPLOY.parent / source).exists() for source in sources.split())
    program, *arguments = json.loads(text.rpartition("CMD ")[2])
    subprocess.run([BIN / program, *arguments], check=True, capture_output=True)


def test_the_kernels_that_the_dockerfile_compiles_serve_a_later_process(tmp_path):
    text = (FOLDER / "Dockerfile").read_text().replace("\\\n", "")
    (script,) = re.findall(r'^RUN python -c "(.*)"$', text, re.MULTILINE)
    cpu = {"NUMBA_CPU_NAME": "generic", "NUMBA_CPU_FEATURES": ""}
    environment = os.environ | cpu | {"NUMBA_CACHE_DIR": str(tmp_path)}
    written = []
    for _ in range(2):
        subprocess.run([BIN / "python", "-c", script], env=environment, check=True)
        written.append({path: path.stat().st_mtime_ns for path in tmp_path.rglob("*.nbc")})
    assert written[0] == written[1]
    assert {path.parent.name.partition("-")[0] for path in written[0]} >= set(model_names())


def test_the_compose_file():
    check = [BIN / "check-jsonschema", "--builtin-schema", "vendor.compose-spec"]
    subprocess.run([*check, FOLDER / "compose.yaml"], check=True)
    ports = [port for service in COMPOSE.values() for port in service.get("ports", [])]
    assert ports == ["127.0.0.1:8786:8786"]


def closed(schema):
    """Kubernetes drops unknown fields silently; here a misspelt one should fail."""
    if isinstance(schema, dict):
        schema = {key: closed(value) for key, value in schema.items()}
        if schema.get("type") == "object" and "properties" in schema:
            schema.setdefault("additionalProperties", False)
    return schema


def test_the_daskjob():
    files = importlib.metadata.files("dask-kubernetes")
    (definition,) = (file for file in files if file.match("crds/daskjob.yaml"))
    (version,) = yaml.safe_load(definition.read_text())["spec"]["versions"]
    schema = closed(version["schema"]["openAPIV3Schema"]["properties"]["spec"])
    jsonschema.Draft4Validator(schema).validate(DASKJOB["spec"])
    assert DASKJOB["apiVersion"] == f"kubernetes.dask.org/{version['name']}"
    assert [role for role, container in CONTAINERS.items() if "envFrom" in container] == ["driver"]


@pytest.mark.parametrize(("status", "tries"), [(0, 1), (1, 3), (2, 1), (137, 3)])
def test_the_daskjob_ends_however_its_driver_does(status, tries):
    assert PODS["driver"]["spec"]["restartPolicy"] == "Never"
    command = [*CONTAINERS["driver"]["command"], "sh", "-c", f"echo try; exit {status}"]
    with started(command) as pod:
        assert ended(pod) == (status, "try\n" * tries)


def test_a_deleted_daskjob_lets_its_driver_save(tmp_path):
    driver = "trap 'echo saved; exit 130' TERM; touch ready; while :; do sleep 0.1; done"
    with started([*CONTAINERS["driver"]["command"], "sh", "-c", driver], cwd=tmp_path) as pod:
        wait_until((tmp_path / "ready").exists)
        pod.send_signal(signal.SIGTERM)
        status, output = ended(pod)
    assert (status > 128, output) == (True, "saved\n")


@pytest.mark.parametrize("kind", ["compose", "daskjob"])
def test_their_commands_make_the_rows_of_a_local_run(s3, tmp_path, client, kind):
    port, spec = (
        free_port(),
        write_spec(tmp_path, "webworld", replicates=2, params={"attempts": 200}),
    )
    here = {
        r"\$\(DASK_SCHEDULER_ADDRESS\)|tcp://scheduler:8786": f"tcp://127.0.0.1:{port}",
        r"\$\(POD_IP\)|^scheduler$": "127.0.0.1",
        r"^8786$": str(port),
        r"^/specs/.*": str(spec),
        r"^/data": str(tmp_path),
    }

    def command(role):
        given = COMPOSE[role]["command"] if kind == "compose" else CONTAINERS[role]["args"]
        program, verb, *arguments = given
        for pattern, value in here.items():
            arguments = [re.sub(pattern, value, argument) for argument in arguments]
        wrapper = CONTAINERS[role].get("command", []) if kind == "daskjob" else []
        return [*wrapper, BIN / program, verb, *arguments]

    run = command("driver")
    with (
        server(command("scheduler"), port),
        started(command("worker"), **QUIET),
        started(run) as driver,
    ):
        status, output = ended(driver)
    assert status == 0, output
    assert_same_rows(
        ecosweep.open(run[run.index("--store") + 1]), ecosweep.run(spec, client=client)
    )
