"""Tests how scores are summarized, laid out, typeset and published."""

import runpy
import shutil
import subprocess
from pathlib import Path

import numpy as np
import pytest
import scipy.stats
from helpers import ROOT

from lnrreg.evaluation import publishing, records
from lnrreg.evaluation.report import summary, tables, tails, variations
from lnrreg.evaluation.report.figures import plots, style
from lnrreg.evaluation.report.typeset import Best, Table


def measured(by_method, measure="epe", dataset="d"):
    rows = [
        records.Record(dataset, f"scene {number}", method, measure, value)
        for method, values in by_method.items()
        for number, value in enumerate(values)
    ]
    return records.as_table(rows, "quality", 0)


@pytest.mark.parametrize(("count", "rounded"), [(6, False), (9, True), (30, False), (300, False)])
def test_the_signed_rank_test_agrees_with_scipy(count, rounded):
    differences = np.random.default_rng(count).normal(0.2, 1, count)
    differences = np.round(2 * differences) if rounded else differences
    method = scipy.stats.PermutationMethod() if rounded else "auto"
    expected = scipy.stats.wilcoxon(differences[differences != 0], method=method).pvalue
    assert summary.signed_rank_test(differences)[1] == pytest.approx(expected)


def test_six_wins_of_six_are_significant_however_much_the_scenes_differ():
    ours = np.array([0.1, 0.3, 1, 3, 10, 30])
    errors = {"ours": ours, "worse": 1.1 * ours, "better": 0.9 * ours, "mixed": ours * [1.2, 0.9, 1, 1.1, 0.9, 1.1]}
    table, config = measured(errors | {"failing": ours[:1]}), {"compare_with": "ours"}
    made = tables.registration(table, config)
    assert made.header == ["Endpoint error (px) ↓", "d"]
    assert [row[1] for row in made.rows] == ["1.73", "1.91†", "1.56‡", "1.78", "(0.10)"]
    assert [row[0] for row in made.rows if isinstance(row[1], Best)] == ["better"]
    row = summary.summarize(table, config).set_index("method").loc["worse"]
    assert row[["worst", "wins", "losses", "p_value"]].tolist() == pytest.approx([33, 0, 6, 1 / 32])
    assert (row["worst_scene"], row["low_95"] < row["mean"] < row["high_95"]) == ("scene 5", True)


def test_fl_all_pools_pixels_and_aepe_is_an_arithmetic_mean_on_untouched_datasets_only():
    values = {"aepe": [1, 9], "fl_all": [10, 50], "known_pixels": [300, 100]}
    rows = [
        records.Record(dataset, str(scene), "m", measure, value)
        for dataset in ("plain", "simulated")
        for measure, own in values.items()
        for scene, value in enumerate(own)
    ]
    specs = {"plain": {"layout": "flo", "untouched": True}, "simulated": {"layout": "flo"}}
    made = tables.flow_protocol(records.as_table(rows, "quality", 0), {"datasets": specs, "downloads": {}})
    assert [part.rows for part in made.parts()] == [[["m", "5.00"]], [["m", "20.00"]]]


def test_a_sweep_is_compared_scene_by_scene_with_its_best_value():
    rows = [
        records.Record("tiles", str(scene), "paper", "epe", factor * error, setting=value)
        for value, factor in {10: 1.5, 20: 1, 40: 1.1}.items()
        for scene, error in enumerate((1, 2, 4, 4, 8, 16))
    ]
    config = {"sweeps": {"tiles": {"vary": "tiles", "methods": ["paper", "failing"]}}}
    config["methods"] = {"paper": {}, "failing": {}}
    table = variations.sweeps(records.as_table(rows, "sweep", 0), config)
    assert table.rows == [["10", "6.00†"], ["20", "4.00"], ["40", "4.40†"]]


def test_our_worst_scene_is_named_and_the_scenes_lost_to_other_methods_are_counted():
    errors = {"ours": [1, 1, 8, 2], "variant": [0.1] * 4, "good": [2, 0.999, 4, np.nan], "poor": [0.5, 9, 9, 1]}
    config = {"methods": {"ours": {"kind": "lnrreg"}, "variant": {"kind": "lnrreg"}}, "compare_with": "ours"}
    assert tails.tails(measured(errors), config).rows[0][2:] == ["scene 2", "8.00", "4.00", "4", "3", "poor"]
    higher = measured({name: 40 - np.array(own) for name, own in errors.items()}, "psnr_mu")
    assert tails.tails(higher, config).rows[0][2:] == ["scene 2", "32.0", "36.0", "4", "3", "poor"]


def test_a_plot_without_data_is_not_drawn_and_a_method_keeps_its_line_style():
    config = {"methods": {"m": {"kind": "none"}}, "sweeps": {}, "error_time_dataset": "d"}
    for plot in (plots.scaling, plots.error_time, plots.sweeps, plots.sparsification):
        assert plot(measured({"m": [1, 2]}), config) is None
    together = style.line_styles(["paper", "DIS fast", "DIS medium", "mine", "theirs"])
    assert all(style.line_styles([name])[name] == own for name, own in together.items())
    assert len({own["color"] for own in together.values()}) == len(together)


AWKWARD = Table("50% & more", ["Name", "é ↑"], [[r"a|b <i>$x_1$ \input{y} [z](w)", Best("1.0†")]] * 41, "a b}")


def test_names_stay_text_in_every_format_and_a_long_table_is_split():
    AWKWARD.write(Path(f"t.{suffix}") for suffix in ("md", "tex", "html"))
    assert r"| a\|b \<i\>\$x\_1\$ \\input{y} [z]\(w) | **1.0†** |" in Path("t.md").read_text()
    assert r"\$x\_1\$ \textbackslash{}input\{y\}" in Path("t.tex").read_text()
    assert r"\label{tab:t:a-b-}" in Path("t.tex").read_text()
    assert "&lt;i&gt;" in Path("t.html").read_text()
    assert [len(part.rows) for part in AWKWARD.parts()] == [40, 1]


def test_latex_compiles_in_two_columns():
    if not shutil.which("pdflatex") or subprocess.run(["kpsewhich", "adjustbox.sty"], capture_output=True).returncode:
        pytest.skip("LaTeX with adjustbox is not installed")
    preamble = r"\documentclass[twocolumn]{article}\usepackage{adjustbox,array,booktabs}\begin{document}"
    Path("paper.tex").write_text(f"{preamble}\n{AWKWARD.latex('t')}\\end{{document}}")
    done = subprocess.run(["pdflatex", "-interaction=nonstopmode", "paper.tex"], capture_output=True, errors="replace")
    assert (done.returncode, "Overfull" in done.stdout) == (0, False), done.stdout


@pytest.mark.parametrize("folder", ["", "real", "performance", "stress", "network"])
def test_every_committed_table_follows_from_the_committed_values(folder):
    folder = ROOT / "results/reference" / folder
    assert publishing.pages(folder) == {path.name: path.read_text(encoding="utf-8") for path in folder.glob("*.md")}


def test_the_manuals_tables_are_the_committed_ones():
    filled = runpy.run_path(str(ROOT / "tools/fill_docs.py"))["filled"]
    pages = [path.read_text(encoding="utf-8") for path in [ROOT / "README.md", *ROOT.glob("docs/*.md")]]
    assert [filled(page) for page in pages] == pages
    emptied = "<!-- results/reference/speed.md | Method -->\n<!-- end -->"
    assert "| balanced | " in filled(emptied)
