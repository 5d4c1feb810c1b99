"""What the charts draw, read back from their axes and set against closed forms."""

import dataclasses
import io
import subprocess
import sys
from xml.etree import ElementTree

import jax.numpy as jnp
import matplotlib as mpl
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_allclose
from tariff_war import S, T, prices, welfare_of_a

import jaxeq
from jaxeq import Country, Economy, IncomeClass, InputError, plots
from jaxeq._analysis.compare import Comparison
from jaxeq._numerics.loop import History

WAR = jaxeq.load("tariff-war")
SHARES = ["welfare_share"]


@pytest.fixture
def ax():
    return Figure(layout="constrained").subplots()


def words(ax):
    """All the text of the rendered figure. A formula is not rendered as text, so it is absent."""
    file = io.BytesIO()
    with mpl.rc_context({"svg.fonttype": "none"}):
        ax.figure.savefig(file, format="svg")
    return " ".join(
        x.text or "" for x in ElementTree.fromstring(file.getvalue()).iterfind(".//{*}text")
    )


def bands(ax):
    return [(band.get_x(), band.get_x() + band.get_width()) for band in ax.patches]


def test_importing_does_not_load_matplotlib():
    code = "import sys, jaxeq; jaxeq.plots.line; sys.exit('matplotlib' in sys.modules)"
    subprocess.run([sys.executable, "-c", code], check=True)


def test_a_line_is_sorted_in_percent_and_marks_the_end_of_trade(ax):
    # A's autarky price of y is 0.9 / 0.4 and B's is 0.1 / 0.6, so a tariff of 12.5 stops trade.
    results = jaxeq.sweep(WAR, {T: np.arange(15.0)[::-1]}, SHARES)
    assert plots.line(results, "welfare_share:A", ax=ax) is ax
    x, y = ax.lines[0].get_data()
    assert_allclose(x, 100 * np.arange(15))
    assert_allclose(y[:13], 100 * welfare_of_a(np.arange(13)) / 0.65, atol=1e-7)
    assert_allclose(bands(ax), [(1200, 1300)])
    for text in ("A, y: importing → no trade", "Import tariff: A, y (%)", "(% of base income)"):
        assert text in words(ax)


def test_without_axes_a_figure_is_made():
    plt.switch_backend("agg")
    ax = plots.line(jaxeq.sweep(WAR, {T: [0, 1]}))
    assert "World price: y (prices sum to 1)" in words(ax)  # It moves most, over its highest.
    plt.close(ax.figure)


def test_unsolved_scenarios_break_the_line_and_are_counted(ax):
    plots.line(jaxeq.sweep(WAR, {T: [-3, -2, 0, 1, np.inf]}), "price:x", ax=ax)
    curve, crosses = ax.lines
    assert_allclose(curve.get_ydata(), [np.nan, np.nan, *prices([0, 1])[:, 0]])
    assert_allclose(crosses.get_xdata(), [-300, -200])
    assert ax.get_xlim()[0] < -300
    assert "5 scenarios: 2 solved, 3 unsolved" in words(ax)
    assert "Off the axis: 1 scenario" in words(ax)


def test_trade_that_turns_round_is_a_switch_only_across_a_tariff(ax):
    # With more than 5.4 of y, A is the one with relatively more of it.
    harvests = {"harvest:A:y": [1, 30]}
    plots.line(jaxeq.sweep(WAR, harvests), ax=ax)
    assert not bands(ax)
    ax.clear()
    plots.line(jaxeq.sweep(WAR.with_policy({T: 0.1}), harvests), ax=ax)
    assert [text.get_text() for text in ax.get_legend().texts] == ["A, y: importing → exporting"]


def test_a_country_that_never_trades_has_no_switch(ax):
    alike = WAR.with_policy({"endowment": 0.5})
    assert not bands(plots.line(jaxeq.sweep(alike, {"import_tariff": [0, 0.1]}), ax=ax))


def test_many_switches_are_counted_along_the_axis(ax, monkeypatch):
    monkeypatch.setattr("jaxeq.plots._line._NAMED_SWITCHES", 0)
    plots.line(jaxeq.sweep(WAR, {T: [11, 12, 13]}), ax=ax)
    assert_allclose(bands(ax), [(1200, 1300)])
    assert "(tallest bar: 1)" in words(ax)


def test_a_stored_sweep_needs_its_own_economy_for_switches(ax, tmp_path):
    stored = jaxeq.sweep(WAR, {T: [1, 12, 13]}, out=tmp_path / "results")
    assert "switches are not marked" in words(plots.line(stored, ax=ax))
    assert_allclose(bands(plots.line(stored, economy=WAR, ax=ax)), [(1200, 1300)])
    with pytest.raises(InputError, match="do not clear"):
        plots.line(stored, economy=WAR.with_policy({S: 0.5}), ax=ax)
    with pytest.raises(InputError, match="other goods"):
        plots.line(stored, economy=jaxeq.load("scarf5"), ax=ax)


def test_inputs_that_move_together_make_one_line(ax):
    results = jaxeq.sweep(WAR, {T: [0, 0.2, 0.4], S: [0.6, 0.3, 0]})
    x, y = plots.line(results, "price:x", x=S, ax=ax).lines[0].get_data()
    assert_allclose([x, y], [[0, 30, 60], prices([0.4, 0.2, 0], [0, 0.3, 0.6])[:, 0]])
    assert "Moving with this input: 1 other" in words(ax)


@pytest.mark.parametrize("x", [None, S])
def test_a_heat_map_puts_each_scenario_in_its_cell(ax, x):
    results = jaxeq.sweep(WAR, jaxeq.grid({T: [1, 0.5, 0], S: [0, 0.8]}), SHARES)
    mesh = plots.heat_map(results, "welfare_share:A", x=x, ax=ax).collections[0]
    corners = mesh.get_coordinates()
    centres = (corners[1:, 1:] + corners[:-1, :-1]).transpose(2, 0, 1) / 200
    t, s = centres[::-1] if x else centres
    assert_allclose(mesh.get_array(), 100 * welfare_of_a(t, s) / 0.65, atol=1e-7)
    assert mesh.norm(0) == 0.5  # Gains and losses part at the middle of the scale.


def test_a_heat_map_hatches_the_unsolved_and_labels_uneven_steps(ax):
    results = jaxeq.sweep(WAR, jaxeq.grid({T: [-2, 0, 0.1], S: [0, 0.5]}))
    colours, hatched = plots.heat_map(results, "price:x", ax=ax).collections
    assert colours.get_array().mask.tolist() == [[True, False, False]] * 2
    assert (~hatched.get_array().mask).tolist() == [[True, False, False]] * 2
    assert [tick.get_text() for tick in ax.get_xticklabels()] == ["-200", "0", "10"]
    assert "4 solved, 2 unsolved" in words(ax)


def test_a_histogram_holds_every_solved_scenario(ax):
    rates = np.linspace(0, 1, 101)
    plots.distribution(jaxeq.sweep(WAR, {T: [*rates, -2]}), "price:x", ax=ax)
    assert sum(bar.get_height() for bar in ax.patches) == 101
    assert_allclose([x.get_xdata()[0] for x in ax.lines], prices([0.5, 0.05, 0.95])[:, 0])
    assert "101 solved, 1 unsolved" in words(ax)


def test_several_results_get_ranked_rows(ax):
    results = jaxeq.sweep(WAR, {T: np.linspace(0, 1, 101)}, SHARES)
    plots.distribution(results, ax=ax)
    assert [tick.get_text() for tick in ax.get_yticklabels()] == ["B", "A"]
    assert ax.lines[0].get_xdata()[1] == pytest.approx(100 * welfare_of_a(0.5) / 0.65)
    assert "The 1 of 2" in words(plots.distribution(results, top=1, ax=ax))


def test_named_scenarios_get_a_row_each(ax):
    table = {"scenario": ["$5 or $6", "_bad"], "value": [0.5, -0.5]}
    table = pd.DataFrame(table).assign(instrument="import_tariff", country="A", good="y")
    plots.distribution(jaxeq.sweep(WAR, table), "price:x", ax=ax)
    assert_allclose(ax.lines[0].get_xdata(), [prices(0.5)[0], np.nan])
    assert "$5 or $6 _bad (1 unsolved)" in words(ax)


@pytest.mark.parametrize("rates", [[-2, -3], [13, 14]], ids=["all unsolved", "nothing moves"])
@pytest.mark.parametrize("draw", [plots.line, plots.heat_map, plots.distribution])
def test_sweeps_with_nothing_to_show_still_draw(ax, draw, rates):
    axes = {T: rates, "import_tariff:A:x": [0, 1]} if draw is plots.heat_map else {T: rates}
    results = jaxeq.sweep(WAR, jaxeq.grid(axes))
    unsolved = len(results) * (rates[0] < 0)
    assert f"solved, {unsolved} unsolved" in words(draw(results, ax=ax))


@pytest.mark.parametrize(
    ("draw", "scenarios", "options", "message"),
    [
        (plots.line, jaxeq.grid({T: [0, 1], S: [0, 1]}), {}, "no one line"),
        (plots.line, {T: [0, 1, 2], S: [0, 1, 0.5]}, {}, "no one line"),
        (plots.line, {T: [1, 1]}, {}, "no input varies"),
        (plots.line, {T: [0, 1]}, {"result": "price:z"}, "unknown result"),
        (plots.line, {T: [0, 1]}, {"result": ["price:x", "welfare_share"]}, "one kind"),
        (plots.line, {T: [0, 1]}, {"x": "harvest"}, "unknown input"),
        (plots.line, {T: [0, 1]}, {"ax": "left"}, "Matplotlib Axes"),
        (plots.heat_map, {T: [0, 1]}, {}, "two inputs"),
        (plots.heat_map, {T: [0, 1, 2], S: [0, 1, 0.5]}, {}, "not a grid"),
        (plots.heat_map, jaxeq.grid({T: [0, 1, 1], S: [0, 1]}), {}, "not a grid"),
        (plots.heat_map, jaxeq.grid({T: [0, 1], S: [0, 1]}), {"result": "price"}, "shows one"),
        (plots.distribution, {T: [0, 1]}, {"top": 0}, "whole number"),
        (plots.winners_and_losers, {T: [0, 1]}, {}, "jaxeq.compare"),
        (plots.sensitivities, {T: [0, 1]}, {}, "jaxeq.sensitivities"),
        (plots.convergence, {T: [0, 1]}, {}, "expected a solution"),
    ],
)
def test_what_would_mislead_is_refused(draw, scenarios, options, message):
    with pytest.raises(InputError, match=message):
        draw(jaxeq.sweep(WAR, scenarios, SHARES), **options)


def test_names_are_shown_as_typed(ax):
    def country(endowment):
        return Country(classes={"all": IncomeClass(endowment=endowment, weights=1)})

    countries = {"_A": country([0.9, 0.4]), "$B^$": country([0.1, 0.6])}
    economy = Economy(["x", "$y_1$"], countries, currency="$", units={"$y_1$": "t"})
    tariff = "import_tariff:_A:$y_1$"
    results = jaxeq.sweep(economy, {tariff: [0, 14]}, SHARES)
    drawn = words(plots.line(results, ax=ax))
    assert "_A $B^$ _A, $y_1$: importing" in drawn
    assert "Import tariff: _A, $y_1$ (%)" in drawn
    ax.clear()
    assert "World price: $y_1$ ($ per t)" in words(
        plots.distribution(results, "price:$y_1$", ax=ax)
    )
    ax.clear()
    comparison = jaxeq.compare(economy, economy.with_policy({tariff: 0.5}))
    assert "_A $B^$" in words(plots.winners_and_losers(comparison, ax=ax))
    assert ax.patches[0].get_width() == pytest.approx(100 * welfare_of_a(0.5) / 0.65)


def test_185_countries_show_both_ends_and_keep_the_rest(ax):
    gains = np.random.default_rng(0).permutation(185) - 100.0
    names = [f"c{gain:.0f}" for gain in gains]
    countries = pd.DataFrame({"equivalent_share": gains / 100}, names)
    countries.loc["c0"] = np.nan
    classes = pd.concat({"poor": countries - 0.01, "rich": countries + 0.01}).swaplevel()
    comparison = Comparison("converged", "", countries=countries, classes=classes)
    plots.winners_and_losers(comparison, top=2, ax=ax)
    rows = [tick.get_text() for tick in ax.get_yticklabels()]
    assert rows == ["c84", "c83", "180 others", "c-99", "c-100", "c0 (undefined)"]
    bars = [(bar.get_center()[1], bar.get_width()) for bar in ax.patches[:4]]
    assert_allclose(bars, [(0, 84), (1, 83), (3, -99), (4, -100)], atol=1e-12)
    others, poor = ax.lines[:2]
    assert len(others.get_xdata()) == 180
    assert_allclose(poor.get_xdata()[np.argsort(poor.get_ydata())], [83, 82, -100, -101, np.nan])
    assert "undefined or infinite for 2 classes" in words(ax)


def test_sensitivities_are_ranked_bars(ax):
    found = jaxeq.sensitivities(WAR, "welfare:A", [S, T, "import_tariff:A:x"])
    plots.sensitivities(found, top=2, ax=ax)
    slopes = [(welfare_of_a(*h) - welfare_of_a(*-h)) / 2e-6 for h in 1e-6 * np.eye(2)]
    assert_allclose([bar.get_width() for bar in ax.patches], np.divide(slopes, 0.65), rtol=1e-6)
    assert f"{T} {S}" in words(ax)
    assert "The 2 largest of 3" in words(ax) and "% of income" in words(ax)
    with pytest.raises(InputError, match="No prices"):
        plots.sensitivities(dataclasses.replace(found, status="stalled", message="No prices."))


def test_convergence_follows_the_history_and_names_failures(ax):
    solved = jaxeq.solve(WAR, [0.9, 0.1], history=True)
    history = History(jnp.array([1, 4, jnp.nan, 0.5, 7]), jnp.zeros(5, int), jnp.ones((5, 2)))
    stalled = jaxeq.Status(jnp.array(1))
    failed = dataclasses.replace(solved, history=history, evaluations=jnp.array(4), status=stalled)
    plots.convergence({"_first": solved, "second": failed}, ax=ax)
    # At (0.9, 0.1) the world earns 1 and spends half of it on y: 5 units, where there is 1.
    assert ax.lines[0].get_ydata()[0] == pytest.approx(4)
    assert ax.lines[1].get_ydata()[-1] <= 1e-10
    assert_allclose(ax.lines[3].get_ydata(), [1, 1, 1, 0.5])
    for text in ("_first: ", "4 evaluations, unsolved (stalled)", "undefined at 1 evaluation"):
        assert text in words(ax)
    with pytest.raises(InputError, match="history=True"):
        plots.convergence(jaxeq.solve(WAR))
    with pytest.raises(InputError, match="three goods"):
        plots.simplex(solved)


def test_the_simplex_puts_each_good_at_its_corner(ax):
    path = [[2, 0, 0], [0, 1, 0], [0, 0, 5], [1, 1, 1], [-1, 1, 1]]
    plots.simplex({"path": path}, goods=["$a$", "b", "c"], ax=ax)
    corners = np.array([[0, 0], [1, 0], [0.5, 0.75**0.5]])
    assert_allclose(ax.lines[-2].get_xydata(), [*corners, corners.mean(0), [np.nan] * 2])
    assert_allclose([text.get_position() for text in ax.texts[:3]], corners, atol=0.03)
    assert "$a$ = 1 b = 1 c = 1" in words(ax) and "Not drawn: 1 point" in words(ax)


def test_a_path_of_the_solver_ends_at_the_star(ax):
    points = np.array([[0.6, 0.3, 0.1], [1, 1, 1], [0, 0, 1]])  # The last is padding.
    history = History(np.ones(3), np.array([0, 1, -1]), points)
    solution = dataclasses.replace(
        jaxeq.solve(WAR), prices=points[1], history=history, evaluations=2
    )
    path, start, star = plots.simplex(solution, goods=["a", "b", "c"], ax=ax).lines[-3:]
    assert_allclose(start.get_xydata(), [[0.35, 0.1 * 0.75**0.5]])
    assert_allclose([path.get_xydata()[-1], *star.get_xydata()], [[0.5, 12**-0.5]] * 2)


@pytest.fixture
def run(run, monkeypatch):
    monkeypatch.setitem(mpl.rcParams, "svg.fonttype", "none")
    return run


@pytest.mark.parametrize(
    ("line", "status", "text"),
    [
        ("solve tariff-war", 0, "Evaluations of excess demand"),
        (f"solve tariff-war --set {T}=25% --json", 0, "Welfare gain (% of base income)"),
        (f"sweep tariff-war --grid {T}=0..15 --out results", 0, "importing → no trade"),
        (f"sweep tariff-war --grid {T}=-2,0,1 --grid {S}=0..1", 1, "Import tariff: B, x (%)"),
        (f"sweep tariff-war --random {T}=0..1 -n 20 --output welfare_share", 0, "25% to 75%"),
        ("sensitivities tariff-war welfare:A", 0, T),
    ],
)
def test_commands_save_the_chart_that_fits(run, tmp_path, line, status, text):
    code, out, err = run(f"{line} --plot chart.svg")
    assert code == status
    assert "chart.svg" in err and "chart.svg" not in out
    assert text in (tmp_path / "chart.svg").read_text(encoding="utf-8")


def test_an_unsolved_scenario_saves_no_winners(run, tmp_path):
    changes = "--set import_quota:A:y=0 --set min_consumption:A:y=0.9"
    code, _, err = run(f"solve tariff-war {changes} --plot chart.png")
    assert code == 1 and "No chart was saved" in err
    assert not (tmp_path / "chart.png").exists()


@pytest.mark.parametrize("command", ["solve none", "sweep none --grid a=1", "sensitivities none a"])
@pytest.mark.parametrize(
    ("path", "message"),
    [("chart.txt", "unknown format"), ("no/chart.png", "no folder"), ("taken.png", "cannot be")],
)
def test_the_path_is_checked_before_the_model_is_read(run, tmp_path, command, path, message):
    (tmp_path / "taken.png").mkdir()
    code, _, err = run(f"{command} --plot {path}")
    assert code == 2 and f"--plot {path}" in err and message in err
