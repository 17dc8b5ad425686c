"""A program written against a release keeps working: its surface may grow, and no more."""

import json
import subprocess
import sys
from pathlib import Path

import pytest

from tests.support.released import unpack
from tests.surface import survey

RELEASES = {one.stem: json.loads(one.read_text()) for one in Path(__file__).parent.glob("*.json")}


def losses(released, found, place=""):
    """What `released` has and `found` lacks."""
    if isinstance(released, dict) and isinstance(found, dict):
        for key, value in released.items():
            yield from losses(value, found.get(key, "missing"), f"{place}/{key}")
    elif isinstance(released, list) and isinstance(found, list):
        yield from (f"{place} lacks {item}" for item in released if item not in found)
    elif released != found:
        yield f"{place} was {released}, and is {found}"


def lost(part, found):
    return [loss for name, one in RELEASES.items() for loss in losses(one[part], found, name)]


def test_both_releases_are_pinned():
    assert RELEASES.keys() >= {"8db2e2e", "3c527cd"}


def test_a_loss_is_found_and_an_addition_is_not():
    released = {"a": ["x", "y"], "b": {"c": 1, "d": 2}}
    assert list(losses(released, {"a": ["y", "z"], "b": {"c": 3, "e": 2}})) == [
        "/a lacks x",
        "/b/c was 1, and is 3",
        "/b/d was 2, and is missing",
    ]


@pytest.mark.parametrize("part", ["names", "keywords", "commands"])
def test_nothing_is_lost(part):
    assert lost(part, getattr(survey, part)()) == []


@pytest.mark.parametrize("release", sorted(RELEASES))
def test_every_argument_keeps_its_place_and_its_default(release):
    found = survey.signatures()
    for name, released in RELEASES[release]["signatures"].items():
        for key, now in found[name].items():
            before = released.get(key)
            if before is None:
                assert now["default"] != "required", f"{name} requires {key}"
            else:  # an argument may gain a position or a default
                now["position"] = None if before["position"] is None else now["position"]
                now["default"] = "required" if before["default"] == "required" else now["default"]
    assert list(losses(RELEASES[release]["signatures"], found)) == []


@pytest.mark.parametrize("release", sorted(RELEASES))
def test_no_command_requires_more(release):
    for name, flags in survey.commands().items():
        if name in RELEASES[release]["commands"]:
            required = {flag for flag in flags if flags[flag]["required"]}
            assert required <= RELEASES[release]["commands"][name].keys()


def test_job_and_cluster_files_keep_their_keys(tmp_path):
    assert lost("job_keys", survey.job_keys(tmp_path)) == []


@pytest.mark.slow
def test_results_keep_their_variables_and_json_keys(finished_store, tmp_path):
    found = survey.outputs(finished_store, unpack(1, "study-finished", tmp_path)[0])
    assert lost("outputs", found) == []


def test_the_released_ways_to_import_and_start_it_work():
    """Their docs and examples use only the first. No deeper path was public."""
    code = "import levyinfer as li; from levyinfer import *; li.observations.normal, observations"
    code += "; li.models.heston, models"
    exec(code, {})
    assert b"Usage" in subprocess.check_output([sys.executable, "-m", "levyinfer", "--help"])
