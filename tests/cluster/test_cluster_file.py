import pytest

from levyinfer.cluster import choose_cluster
from levyinfer.errors import InputError


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"kind": None}, "'kind' is missing. Choose from 'slurm'"),
        ({"kind": "slrum"}, "Did you mean 'slurm'"),
        ({"max_jobs": None}, "'max_jobs' is missing"),
        ({"max_jobs": 0}, "max_jobs = 0"),
        ({"waltime": "1:00"}, "Did you mean 'walltime'"),
        ({"disk": "1 GB"}, "unknown key 'disk'"),
        ({"kind": "htcondor"}, "'disk' is missing"),
        ({"memory": None}, "'memory' is missing"),
        ({"memory": "lots"}, "size with its unit"),
        ({"memory": "4"}, "size with its unit"),
        ({"cores": 4, "processes": 3}, "cannot share 4 cores"),
        ({"queue": "short\necho"}, "line break"),
        ({"log_directory": "my logs"}, "one word"),
        ({"interface": "lo;echo"}, "only letters"),
        ({"worker_extra_args": ["--lifetime 5m"]}, "each item is one argument"),
        ({"job_script_prologue": "module load python"}, "valid list"),
        ({"kind": "htcondor", "disk": "1 GB", "job_directives_skip": ["x"]}, "refuses"),
    ],
)
def test_a_bad_file_is_refused(cluster_file, keys, message):
    with pytest.raises(InputError, match=rf"cluster\.toml: .*{message}"):
        choose_cluster(cluster=cluster_file(**keys))


def test_scheduler_options_are_checked(cluster_file):
    path = cluster_file()
    path.write_text(path.read_text() + "[scheduler_options]\nprot = 8786\n")
    with pytest.raises(InputError, match=r"\[scheduler_options\].*Did you mean 'port'"):
        choose_cluster(cluster=path)


def test_checking_makes_no_log_folder(cluster_file, tmp_path):
    choose_cluster(cluster=cluster_file(log_directory=str(tmp_path / "logs")))
    assert not (tmp_path / "logs").exists()
