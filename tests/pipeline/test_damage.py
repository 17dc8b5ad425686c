"""A damaged store never gives a wrong answer, and the next run mends it."""

import json
import os
import pickle
import resource
import shutil
import subprocess
from contextlib import ExitStack
from pathlib import Path

import psutil
import pytest

import levyinfer as li
from benchmarks.support.runs import assert_finished, assert_same_bits, contents, run, undisturbed

ITERATIONS = 300


def truncate(path):
    os.truncate(path, path.stat().st_size // 2)


def flip_a_bit(path):
    content = bytearray(path.read_bytes())
    content[len(content) // 2] ^= 1
    path.write_bytes(content)


@pytest.fixture(scope="module")
def whole(client, tmp_path_factory):
    store = tmp_path_factory.mktemp("whole")
    run(store, client, iterations=ITERATIONS)
    return store


@pytest.fixture
def store(whole, tmp_path):
    return shutil.copytree(whole, tmp_path / "run.zarr")


@pytest.mark.parametrize("damage", [truncate, Path.unlink])
def test_a_summary_is_never_wrong_whichever_file_is_damaged(store, damage):
    prior = li.load(store).tree["prior"]
    for name, content in contents(store).items():
        if name.startswith("summary") and "/mean/" not in name:  # they are all alike
            continue
        damage(store / name)
        if name == "zarr.json" or name.startswith("data"):
            with pytest.raises((li.InputError, li.RunError), match="damaged"):
                li.load(store)
        else:
            result = li.load(store)
            iterations, lost = result.summary.attrs["iterations"], "/records/" in name
            assert result.summary.attrs["complete"] == (iterations == ITERATIONS) == (not lost)
            assert any("damaged" in warning for warning in result.warnings) == lost
            if iterations:
                assert_same_bits(result.tree, undisturbed(iterations))
                assert not result.tree["prior"].variables or result.tree["prior"].equals(prior)
        (store / name).write_bytes(content)


@pytest.mark.parametrize(
    ("name", "damage"),
    [
        ("chain/journal/records/c.0.0.0", truncate),
        ("chain/journal/records/c.0.1.0", Path.unlink),
        ("chain/journal/records/c.0.2.0", flip_a_bit),
        ("chain/journal/records/zarr.json", truncate),
        ("chain/journal/zarr.json", Path.unlink),
        ("corrections/journal/records/c.0.1.0", truncate),
        ("corrections/journal/records/zarr.json", Path.unlink),
        ("corrections/weight/c.0", Path.unlink),
        ("data/observations/c.0.0", truncate),
        ("data/row/c.0", Path.unlink),
        ("prior/density/zarr.json", truncate),
        ("summary/mean/c.0", truncate),
        ("summary/zarr.json", truncate),
    ],
)
def test_the_next_run_restores_the_very_bytes(client, store, name, damage):
    before = contents(store)
    damage(store / name)
    run(store, client)
    after = contents(store)
    # The root lists the other nodes in no fixed order.
    assert json.loads(after.pop("zarr.json")) == json.loads(before.pop("zarr.json"))
    assert after == before


def test_a_record_in_the_wrong_place_is_not_used(store):
    folder = store / "corrections/journal/records"
    shutil.copy(folder / "c.0.0.0", folder / "c.0.1.0")
    assert li.load(store).summary.attrs["iterations"] == 128


class Trap:
    def __init__(self, path):
        self.path = path

    def __reduce__(self):
        return os.mkdir, (str(self.path),)


@pytest.mark.parametrize("zarr_format", [2, 3])
def test_a_pickle_in_the_store_is_never_loaded(client, store, tmp_path, zarr_format):
    folder, sprung = store / "chain/journal/records", tmp_path / "sprung"
    metadata = json.loads((folder / "zarr.json").read_text())
    if zarr_format == 3:
        metadata["codecs"] = [{"name": "bytes"}, {"name": "numcodecs.pickle", "configuration": {}}]
    else:
        chunks = metadata["chunk_grid"]["configuration"]["chunk_shape"]
        metadata |= {"zarr_format": 2, "dtype": "<f8", "chunks": chunks, "order": "C"}
        metadata |= {"compressor": {"id": "pickle"}, "filters": None}
    (folder / "zarr.json").write_text(json.dumps(metadata))
    for key in ("c.0.0.0", "0.0.0"):
        (folder / key).write_bytes(pickle.dumps(Trap(sprung)))
    assert li.load(store).summary.attrs["iterations"] == 0
    run(store, client)
    assert_finished(store, ITERATIONS)
    assert not sprung.exists()


def test_a_disk_may_fill_at_any_stage(client, tmp_path):
    def mount(options):
        command = ["mount", "-t", "tmpfs", "-o", options, "tmpfs", tmp_path]
        return shutil.which("mount") and not subprocess.run(command).returncode

    if not mount("size=32k"):
        pytest.skip("Mounting a small file system is not allowed here.")
    try:
        # It fills with the data, with the journals, and with the results.
        for kilobytes in (32, 150, 180, 400):
            assert mount(f"remount,size={kilobytes}k")
            with pytest.raises(li.RunError, match=r"No space left on device\. Free some space"):
                run(tmp_path / "run.zarr", client, iterations=600)
        assert mount("remount,size=4m")
        assert not li.load(tmp_path / "run.zarr").summary.attrs["complete"]
        run(tmp_path / "run.zarr", client, iterations=600)
        assert_finished(tmp_path / "run.zarr", 600)
    finally:
        subprocess.run(["umount", "--lazy", tmp_path], check=True)


def test_a_write_that_is_cut_short_loses_nothing(client, store):
    with ExitStack() as restore:
        for worker in map(psutil.Process, client.run(os.getpid).values()):
            limits = worker.rlimit(resource.RLIMIT_FSIZE)
            restore.callback(worker.rlimit, resource.RLIMIT_FSIZE, limits)
            worker.rlimit(resource.RLIMIT_FSIZE, (1000, limits[1]))
        with pytest.raises(li.RunError, match=r"Cannot write to .*: File too large"):
            run(store, client, iterations=600)
    assert_same_bits(li.load(store).tree, undisturbed(ITERATIONS))
    run(store, client)
    assert_finished(store, 600)
