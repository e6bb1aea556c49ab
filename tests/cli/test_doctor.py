import sys
from types import SimpleNamespace

import pytest
import sklearn.cluster
import sklearn.metrics

from gpuclust.backends import trust
from gpuclust.backends.selection import load_backend
from gpuclust.cli.cuml_check import compare_with_cuml
from gpuclust.cli.doctor import describe_gpus
from tests.conftest import HAS_GPU


@pytest.mark.skipif(HAS_GPU, reason="needs a machine without a GPU")
def test_without_a_gpu(command):
    done = command("doctor")
    assert done.status == 0
    assert "cuda      cannot run: no NVIDIA GPU is visible" in done.out
    assert "cuML      not compared" in done.out


def test_a_wrong_answer_fails_and_a_later_pass_restores_trust(command, cupy, monkeypatch):
    cuda = load_backend("cuda")
    right = cuda.label_distances
    with monkeypatch.context() as broken:
        broken.setattr(cuda, "label_distances", lambda *arguments: right(*arguments) * 1.001)
        done = command("doctor")
    assert done.status == 1
    assert "FAILED  label distances (float32): " in done.out
    assert "wrong answers from label distances" in trust._recorded(trust._identity())

    done = command("doctor")
    assert (done.status, "ok      minkowski distances (float64)" in done.out) == (0, True)
    assert trust.device_is_trusted()


def test_devices_are_listed_through_nvml(monkeypatch):
    nvml = pytest.importorskip("pynvml")
    answers = {
        "nvmlInit": None,
        "nvmlShutdown": None,
        "nvmlSystemGetDriverVersion": "1.2",
        "nvmlDeviceGetCount": 1,
        "nvmlDeviceGetHandleByIndex": object(),
        "nvmlDeviceGetName": "Mock",
        "nvmlDeviceGetMemoryInfo": nvml.c_nvmlMemory_t(total=8 * 10**9, free=6 * 10**9),
    }
    for name, answer in answers.items():
        monkeypatch.setattr(nvml, name, lambda *_, answer=answer: answer)
    assert describe_gpus() == ["0: Mock, 6.0 of 8.0 GB free, driver 1.2"]


def test_the_cuml_comparison_with_scikit_learn_in_its_place(cupy, monkeypatch):
    monkeypatch.setitem(sys.modules, "cuml", SimpleNamespace())
    monkeypatch.setitem(sys.modules, "cuml.cluster", sklearn.cluster)
    monkeypatch.setitem(sys.modules, "cuml.metrics", sklearn.metrics)
    assert [result.problem for result in compare_with_cuml()] == [None] * 5

    always_euclidean = SimpleNamespace(
        pairwise_distances=lambda x, y, metric: sklearn.metrics.pairwise_distances(x, y)
    )
    monkeypatch.setitem(sys.modules, "cuml.metrics", always_euclidean)
    failed = [result.name for result in compare_with_cuml() if result.problem]
    assert failed == ["manhattan distances", "cosine distances"]
