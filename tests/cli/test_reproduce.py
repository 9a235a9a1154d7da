from glb_gym.experiments.paper import EXPERIMENTS


def test_the_main_table_is_printed_beside_the_published_one(cli, paper, tmp_path):
    status, out, _ = cli("reproduce", "main", "-o", tmp_path, "-j", 1)
    assert status == 0
    rows = [line.split() for line in out.splitlines()]
    for energy, water in (("29,170", "1,525.1"), ("29,659", "1,524.1")):
        ours = next(k for k, row in enumerate(rows) if row[:3] == ["GLB-Energy", energy, water])
        assert rows[ours + 1][:3] == ["published", f"={energy}", f"={water}"]
    text = " ".join(out.split())
    assert "18 of the 18" in text
    assert "was never released" in text
    assert {file.name for file in tmp_path.glob("*.*")} == {"main.csv", "main.md"}

    assert cli("reproduce", "main", "-o", tmp_path, "-j", 1)[0] == 0
    (tmp_path / "main.csv").write_text("my,own\n")
    assert cli("reproduce", "main", "-o", tmp_path, "-j", 1)[0] == 1
    assert (tmp_path / "main.csv").read_text() == "my,own\n"


def test_help_names_every_experiment(cli, monkeypatch):
    monkeypatch.setenv("COLUMNS", "200")
    out = cli("reproduce", "--help")[1]
    assert all(name in out for name in EXPERIMENTS)


def test_an_unknown_experiment_is_refused(cli, tmp_path):
    status, _, err = cli("reproduce", "wieghts", "-o", tmp_path)
    assert status == 1
    assert "Did you mean 'weights'" in err


def test_missing_data_names_the_command_that_gets_it(cli, tmp_path, monkeypatch):
    monkeypatch.setenv("GLB_GYM_DATA", str(tmp_path))
    status, _, err = cli("reproduce", "-o", tmp_path / "out")
    assert status == 1
    assert "glb-gym data fetch paper" in err
    assert not (tmp_path / "out").exists()
