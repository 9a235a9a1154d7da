from pages import read
from results import made

from glb_gym.evaluation import save_results


def test_files_and_folders_make_one_page_beside_the_first(cli, tmp_path):
    save_results(made("one", 0.1), tmp_path / "sweep" / "jobs" / "1.json")
    save_results(made("two", 0.2), tmp_path / "two.json")
    status, out, _ = cli("report", tmp_path / "sweep", tmp_path / "two.json", "--title", "Mine")
    page = tmp_path / "sweep" / "report.html"
    assert (status, out) == (0, f"Wrote {page}\n")
    assert "<h1>Mine</h1>" in page.read_text(encoding="utf-8")
    assert "Next is “two”, at 20.00%" in page.read_text(encoding="utf-8")


def test_the_page_never_replaces_the_results(cli, tmp_path):
    results = tmp_path / "results.json"
    save_results(made(), results)
    for source in (results, tmp_path):
        status, _, err = cli("report", source, "-o", results)
        assert (status, "also an input" in err) == (1, True)


def test_a_csv_file_is_refused_with_the_reason(cli, tmp_path):
    save_results(made(), tmp_path / "r.csv")
    status, _, err = cli("report", tmp_path / "r.csv")
    assert (status, "holds only the metrics" in err) == (1, True)
    assert not (tmp_path / "r.html").exists()


def test_the_page_replaces_an_earlier_report_but_no_other_page(cli, tmp_path):
    save_results(made(), tmp_path / "index.json")
    assert [cli("report", tmp_path / "index.json")[0] for _ in range(2)] == [0, 0]
    (tmp_path / "index.html").write_text("<!doctype html><title>Home</title>")
    status, _, err = cli("report", tmp_path / "index.json")
    assert (status, "is not a glb-gym report" in err) == (1, True)
    assert (tmp_path / "index.html").read_text() == "<!doctype html><title>Home</title>"


def test_saved_results_give_a_page_that_opens_with_a_choice(cli, tmp_path):
    flags = "--hours", 6, "--sites", 2, "--agents", "energy", "--json", tmp_path / "r.json"
    assert cli("evaluate", *flags)[0] == cli("report", tmp_path / "r.json")[0] == 0
    opening = next(iter(read((tmp_path / "r.html").read_text("utf-8")).values()))
    assert opening.answers[0].startswith("Choose “")
    assert opening.rows["mu_carbon; mu_water"][-1] == "1500; 60"
