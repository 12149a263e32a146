import pytest

from mmf_plugin.viewer.figures import sampling


@pytest.fixture(autouse=True)
def coarse_sampling(monkeypatch):
    monkeypatch.setattr(sampling, "TRIANGLES", 12_000)
