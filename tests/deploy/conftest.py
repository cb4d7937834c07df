import os

import pytest
import s3fs

from tests.commands import wait_until
from tests.deploy.services import BIN, free_port, server
from tests.deploy.slurm import ask, running_slurm

SECRET = "very-secret-key"


@pytest.fixture(scope="session")
def moto():
    port = free_port()
    with server([BIN / "moto_server", "-H", "127.0.0.1", "-p", port], port):
        yield f"http://127.0.0.1:{port}"


@pytest.fixture
def s3(moto, monkeypatch):
    """Points this process and its children at the local S3 server, and at nothing else."""
    for name in [name for name in os.environ if name.startswith("AWS_")]:
        monkeypatch.delenv(name)
    settings = {
        "AWS_ENDPOINT_URL": moto,
        "AWS_ACCESS_KEY_ID": "test",
        "AWS_SECRET_ACCESS_KEY": SECRET,
        "AWS_DEFAULT_REGION": "us-east-1",
        "AWS_EC2_METADATA_DISABLED": "true",
        "AWS_CONFIG_FILE": os.devnull,
        "AWS_SHARED_CREDENTIALS_FILE": os.devnull,
        "ECOSWEEP_LEASE_SECONDS": "6",
    }
    for name, value in settings.items():
        monkeypatch.setenv(name, value)
    files = s3fs.S3FileSystem(skip_instance_cache=True, use_listings_cache=False)
    if not files.exists("my-bucket"):
        files.mkdir("my-bucket")
    return files


@pytest.fixture(scope="module")
def slurm_daemons():
    with running_slurm():
        yield


@pytest.fixture
def slurm(slurm_daemons, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    yield
    ask("scancel --me")
    wait_until(lambda: not ask("squeue -h"))
