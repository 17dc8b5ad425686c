"""Servers on loopback, each in a process of its own, for tests to use and to kill."""

import asyncio
import json
import os
import socket
import ssl
import subprocess
import sys
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from tempfile import TemporaryDirectory
from urllib.request import ProxyHandler, Request, build_opener

import psutil
import pytest
from distributed import Security, rpc

from benchmarks.support.waiting import wait_until

LOOPBACK = "127.0.0.1"
BUCKET = "runs"

_NO_DASHBOARD = ["--no-dashboard", "--dashboard-address", f"{LOOPBACK}:0"]
# Moto's own command would search all of its services for each request.
_S3_ALONE = f"""
from moto.server import create_backend_app
from werkzeug.serving import run_simple
run_simple("{LOOPBACK}", 0, create_backend_app("s3"), threaded=True)
"""


def free_ports(count):
    listeners = [socket.create_server((LOOPBACK, 0)) for _ in range(count)]
    ports = [listener.getsockname()[1] for listener in listeners]
    for listener in listeners:
        listener.close()
    return ports


def listening_addresses(pid):
    connections = psutil.Process(pid).net_connections()
    return [each.laddr for each in connections if each.status == psutil.CONN_LISTEN]


def assert_closed_to_strangers(client):
    """The scheduler and each worker answer the run's own keys, and no client without them."""
    addresses = [client.scheduler.address, *client.nthreads()]
    certificate = client.security.tls_client_cert  # which a server shows to anyone
    trusting = ssl.create_default_context(cadata=certificate)
    trusting.check_hostname = False
    trusting.verify_flags &= ~ssl.VERIFY_X509_STRICT
    others = Security.temporary()
    others.tls_ca_file = certificate

    async def identity(address, patience=0.2, **keys):
        async with rpc(address, timeout=patience, connection_args=keys) as server:
            return await server.identity()

    async def attempt(address):
        assert await identity(address, 30, **client.security.get_connection_args("client"))
        for stranger in (
            identity(address.replace("tls://", "tcp://")),
            identity(address, ssl_context=trusting),
            identity(address, **others.get_connection_args("client")),
        ):
            with pytest.raises(OSError):
                await stranger

    for address in addresses:
        assert address.startswith(f"tls://{LOOPBACK}:")
        asyncio.run(attempt(address))


def has_ended(pid):
    try:
        return psutil.Process(pid).status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


@contextmanager
def running(command, folder, environment=None, ready=lambda process: True):
    """A process that logs into `folder`, given once `ready`, and killed with its descendants."""
    log = Path(folder, f"{Path(command[0]).name}.log")
    with log.open("wb") as output:
        process = subprocess.Popen(
            list(map(str, command)),
            cwd=folder,
            env={**os.environ, **(environment or {})},
            stdin=subprocess.DEVNULL,
            stdout=output,
            stderr=subprocess.STDOUT,
        )
    try:
        wait_until(lambda: process.poll() is not None or ready(process))
        assert process.poll() is None, f"{command} ended:\n{log.read_text()}"
        yield process
    finally:
        if process.poll() is None:
            descendants = psutil.Process(process.pid).children(recursive=True)
            process.kill()
            for descendant in descendants:
                with suppress(psutil.NoSuchProcess):
                    descendant.kill()
        process.wait()


@dataclass(frozen=True)
class Scheduler:
    process: subprocess.Popen
    address: str
    file: Path
    tls_config: dict  # For `dask.config.set` in a client. Empty without TLS.

    @property
    def environment(self):
        """The same settings, for a client or a worker in another process."""
        return _as_environment(self.tls_config)


@contextmanager
def dask_scheduler(tls=False):
    """A `dask scheduler`, which with `tls` accepts only holders of its certificate."""
    with TemporaryDirectory() as folder:
        file = Path(folder, "scheduler.json")
        tls_config = _make_tls_config(Path(folder)) if tls else {}
        command = [sys.executable, "-m", "dask", "scheduler", *_NO_DASHBOARD]
        command += ["--host", LOOPBACK, "--port", "0", "--scheduler-file", file]
        command += ["--protocol", "tls" if tls else "tcp"]

        def address():
            with suppress(FileNotFoundError, json.JSONDecodeError):
                return json.loads(file.read_text())["address"]

        with running(command, folder, _as_environment(tls_config), lambda _: address()) as process:
            yield Scheduler(process, address(), file, tls_config)


@contextmanager
def dask_worker(scheduler, name=None, environment=None, memory_limit=None):
    """The `Popen` of a single-threaded `dask worker` that has joined.

    Only with a `memory_limit` does it have a nanny, which restarts it.
    """
    with TemporaryDirectory() as folder:
        command = [sys.executable, "-m", "dask", "worker", scheduler.address, *_NO_DASHBOARD]
        command += ["--host", LOOPBACK, "--nthreads", "1", "--memory-limit", memory_limit or "0"]
        command += ["--nanny" if memory_limit else "--no-nanny"]
        command += ["--local-directory", folder, *(["--name", name] if name else [])]

        def has_joined(_):
            return any("Registered to" in log.read_text() for log in Path(folder).glob("*.log"))

        variables = scheduler.environment | (environment or {})
        with running(command, folder, variables, has_joined) as process:
            yield process


@contextmanager
def s3_server():
    """The environment variables that lead to a moto server with the empty bucket `BUCKET`."""
    command = [sys.executable, "-c", _S3_ALONE]
    with (
        TemporaryDirectory() as folder,
        running(command, folder, ready=lambda server: listening_addresses(server.pid)) as server,
    ):
        endpoint = f"http://{LOOPBACK}:{listening_addresses(server.pid)[0].port}"
        make_bucket = Request(f"{endpoint}/{BUCKET}", method="PUT")
        build_opener(ProxyHandler({})).open(make_bucket, timeout=60).close()
        yield {
            "AWS_ACCESS_KEY_ID": "testing",
            "AWS_SECRET_ACCESS_KEY": "testing",
            "AWS_SESSION_TOKEN": "testing",
            "AWS_DEFAULT_REGION": "us-east-1",
            "AWS_ENDPOINT_URL": endpoint,
            "AWS_ENDPOINT_URL_S3": endpoint,
            "AWS_EC2_METADATA_DISABLED": "true",
            "AWS_CONFIG_FILE": os.devnull,
            "AWS_SHARED_CREDENTIALS_FILE": os.devnull,
            "NO_PROXY": LOOPBACK,
            "no_proxy": LOOPBACK,
        }


def download(environment, url, folder):
    """Copy all that is below a URL of the `s3_server` with this environment."""
    import boto3  # slow, and few tests need it
    from botocore.config import Config

    client = boto3.client(
        "s3",
        endpoint_url=environment["AWS_ENDPOINT_URL"],
        region_name=environment["AWS_DEFAULT_REGION"],
        aws_access_key_id=environment["AWS_ACCESS_KEY_ID"],
        aws_secret_access_key=environment["AWS_SECRET_ACCESS_KEY"],
        config=Config(proxies={}),
    )
    prefix = url.removeprefix(f"s3://{BUCKET}/") + "/"
    for page in client.get_paginator("list_objects_v2").paginate(Bucket=BUCKET, Prefix=prefix):
        for key in (entry["Key"] for entry in page["Contents"]):
            file = Path(folder, key.removeprefix(prefix))
            file.parent.mkdir(parents=True, exist_ok=True)
            file.write_bytes(client.get_object(Bucket=BUCKET, Key=key)["Body"].read())


def _make_tls_config(folder):
    security = Security.temporary()
    certificate, key = folder / "certificate.pem", folder / "key.pem"
    certificate.write_text(security.tls_ca_file)
    key.write_text(security.tls_client_key)
    config = {
        "distributed.comm.require-encryption": True,
        "distributed.comm.tls.ca-file": str(certificate),
    }
    for role in ("scheduler", "worker", "client"):
        config[f"distributed.comm.tls.{role}.cert"] = str(certificate)
        config[f"distributed.comm.tls.{role}.key"] = str(key)
    return config


def _as_environment(config):
    return {
        "DASK_" + key.upper().replace(".", "__").replace("-", "_"): str(value)
        for key, value in config.items()
    }
