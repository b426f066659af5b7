import pytest


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch, java):
    monkeypatch.chdir(tmp_path)
    java.data.join(java.areas["type"]).to_csv("table.csv")
    java.areas.to_file("map.shp")
    return tmp_path
