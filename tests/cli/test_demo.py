from xmulstat.cli.main import main


def test_demo(capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert main(["demo"]) == 0
    summary = capsys.readouterr().out
    assert "r = -0.5218" in summary
    assert "0.6588, 0.1394, 0.0459" in summary
    assert len(list((tmp_path / "demo-output").iterdir())) == 5
