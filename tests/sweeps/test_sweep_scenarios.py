"""Describing scenarios. Nothing here is solved."""

import itertools

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.stats import qmc

import jaxeq
from jaxeq._sweeps.sweep import describe

WAR, KLM = jaxeq.load("tariff-war"), jaxeq.load("klm-test2")
HEADER = "scenario,instrument,country,good,value\n"


def made(economy, scenarios, chunk_size=None):
    job, design = describe(economy, scenarios)
    size = chunk_size or design.count
    chunks = [
        job.arrays(design.chunk(start, min(start + size, design.count)))[1]
        for start in range(0, design.count, size)
    ]
    return {key: np.concatenate([chunk[key] for chunk in chunks]) for key in design.keys}


@pytest.fixture
def table(tmp_path):
    def write(rows, header=HEADER):
        (tmp_path / "table.csv").write_text(header + rows)
        return tmp_path / "table.csv"

    return write


@pytest.mark.parametrize(
    ("address", "shape"),
    [
        ("harvest", (3, 15)),
        ("harvest", (15,)),
        ("harvest", ()),
        ("harvest:country2", (15,)),
        ("harvest:country2", (3, 15)),
        ("harvest:country1,country3", (15,)),
        ("harvest:*:g4", (3,)),
        (("harvest", "country2", "g4"), ()),
        ("elasticity:*:class2", ()),
        ("endowment:country1:*:g2", (10,)),
        ("exchange_rate", (3,)),
    ],
)
def test_arrays_mean_what_they_mean_to_with_policy(address, shape):
    values = np.random.default_rng(0).uniform(0.5, 1.5, (4, *shape))
    ((key, arrays),) = made(KLM, {address: values}, 3).items()
    for array, value in zip(arrays, values, strict=True):
        np.testing.assert_array_equal(array, getattr(KLM.with_policy({address: value}), key))


def test_a_large_array_is_not_copied():
    wedges = np.zeros((5000, 3, 15))
    job, design = describe(KLM, {"price_wedge": wedges})
    assert np.shares_memory(job.arrays(design.chunk(10, 900))[1]["price_wedge"], wedges)


def test_names_constants_and_dataframe_columns():
    expected = [[[0, 0.1], [0.5, 0]], [[0, 0.2], [0.5, 0]]]
    nested = {"import_tariff": {"A": {"y": [0.1, 0.2]}, "B": {"x": 0.5}}}
    wide = pd.DataFrame({"import_tariff:A:y": [0.1, 0.2], "import_tariff:B:x": 0.5})
    for scenarios in (nested, wide):
        np.testing.assert_array_equal(made(WAR, scenarios)["import_tariff"], expected)


def test_a_grid_is_every_combination_with_the_last_fastest():
    axes = {"import_tariff:A:y": [0, 0.1, 0.2], "harvest:*:x": [0.8, 1], "export_tax:B:y": [0.3]}
    arrays = made(WAR, jaxeq.grid(axes), 4)
    found = zip(
        arrays["import_tariff"][:, 0, 1],
        arrays["harvest"][:, 1, 0],
        arrays["export_tax"][:, 1, 1],
        strict=True,
    )
    assert list(found) == list(itertools.product(*axes.values()))


@pytest.mark.parametrize("sobol", [False, True])
def test_draws_do_not_depend_on_chunks_or_count_and_repeat_across_a_grid(sobol):
    ranges = {"import_tariff:country1,country2": (0, 0.5), "harvest:*:g1": stats.norm(1, 0.1)}
    whole = made(KLM, jaxeq.draws(ranges, 100, seed=3, sobol=sobol))
    fewer = made(KLM, jaxeq.draws(ranges, 37, seed=3, sobol=sobol), 5)
    other = made(KLM, jaxeq.draws(ranges, 100, seed=4, sobol=sobol))
    steps, drawn = {"export_tax": [0, 0.1, 0.2]}, jaxeq.draws(ranges, 100, seed=3, sobol=sobol)
    after, before = made(KLM, [steps, drawn], 17), made(KLM, [drawn, steps], 17)
    for key, array in whole.items():
        np.testing.assert_array_equal(fewer[key], array[:37])
        np.testing.assert_array_equal(after[key], np.tile(array, (3, 1, 1)))
        np.testing.assert_array_equal(before[key], np.repeat(array, 3, 0))
        assert (other[key] != array).any()
    assert not whole["import_tariff"][:, 2].any()


def test_sobol_points_are_scipys():
    found = made(WAR, jaxeq.draws({"import_tariff": (0, 1)}, 200, seed=5, sobol=True), 23)
    expected = qmc.Sobol(4, rng=np.random.default_rng(5)).random(256)[:200]
    np.testing.assert_allclose(found["import_tariff"].reshape(200, 4), expected, atol=1e-9, rtol=0)


def test_draws_follow_their_distributions_each_or_together():
    ranges = {"import_tariff": (0.1, 0.5), "harvest": stats.norm(1, 0.1), "elasticity": (1, 2)}
    arrays = made(WAR, jaxeq.draws(ranges, 4000, together=["elasticity"]))
    tariffs, harvests, elasticities = (arrays[key].reshape(4000, -1) for key in ranges)
    assert stats.kstest(tariffs.ravel(), stats.uniform(0.1, 0.4).cdf).pvalue > 0.001
    assert stats.kstest(harvests.ravel(), ranges["harvest"].cdf).pvalue > 0.001
    correlations = np.corrcoef(np.hstack([tariffs, harvests, elasticities[:, :1]]).T)
    assert abs(correlations - np.eye(9)).max() < 4 / np.sqrt(4000)
    np.testing.assert_array_equal(elasticities[:, 0], elasticities[:, 1])
    alone = made(WAR, jaxeq.draws({"harvest": ranges["harvest"]}, 4000))
    np.testing.assert_array_equal(alone["harvest"], arrays["harvest"])


def test_a_table_gives_each_scenario_its_own_changes(table):
    path = table(
        "war,import_tariff,B,x,50%\nbase,,,,\nwar,Import Tariff,*,*,0.1\n"
        'ban,export_quota,a,X,0\nban,exchange_rate,"A,B",,2\n'
    )
    for source in (path, str(path), pd.read_csv(path)):
        arrays = made(WAR, source, 2)
        assert arrays["import_tariff"].reshape(3, 4).tolist() == [
            [0.1, 0.1, 0.5, 0.1],
            [0] * 4,
            [0] * 4,
        ]
        assert arrays["export_quota"][:, 0, 0].tolist() == [np.inf, np.inf, 0]
        assert arrays["exchange_rate"].tolist() == [[1, 1], [1, 1], [2, 2]]
    mixed = made(WAR, [{"harvest": [0.8, 0.9]}, path], 4)
    assert mixed["export_quota"][:, 0, 0].tolist() == [np.inf, np.inf, 0] * 2


def test_the_narrower_address_wins_in_any_order(table):
    changes = [("harvest:A", [2]), ("harvest:*:x", [3]), ("harvest:A:x", [4])]
    for order in itertools.permutations(changes):
        assert made(WAR, dict(order))["harvest"].ravel().tolist() == [4, 2, 3, 1]
    for rows in itertools.permutations(["s,harvest,A,*,2", "s,harvest,*,x,3", "s,harvest,A,x,4"]):
        assert made(WAR, table("\n".join(rows)))["harvest"].ravel().tolist() == [4, 2, 3, 1]


@pytest.mark.parametrize(
    ("rows", "words"),
    [
        ("s,import_tarif,A,y,1", "line 2.*Did you mean 'import_tariff'"),
        ("s,harvest,A,y,1\ns,harvest,C,y,1", "line 3.*unknown country 'C'"),
        ("s,harvest,,y,1", r"line 2.*needs a country.*\* for all"),
        ("s,elasticity,A,,1", "needs a class"),
        ("s,exchange_rate,A,y,1", "has no good"),
        ("s,harvest,A,y,", "no value"),
        ("s,,A,y,1", "no instrument"),
        (",harvest,A,y,1", "'scenario' is empty"),
        ("base,,,,", "no scenario changes anything"),
        ("s,harvest,A,y,1\nprinted on Monday", "line 3: there is no instrument"),
        ("s,harvest,A,y,1\nt,export_tax,A,y,25", "line 3: export_tax is 25.*fractions"),
        ("s,harvest,A,y,1\ns,harvest,a,Y,2", "line 2 and .*line 3.*two values"),
        ("s,harvest,A,*,1\ns,harvest,*,y,2", "line 2 and .*line 3 both set harvest:A:y"),
    ],
)
def test_a_bad_table_is_refused_by_line(table, rows, words):
    with pytest.raises(jaxeq.InputError, match=words):
        describe(WAR, table(rows))


@pytest.mark.parametrize(
    ("scenarios", "words"),
    [
        (lambda: {}, "no scenarios"),
        (lambda: [], "no scenarios"),
        (lambda: {"harvest": []}, "no scenarios"),
        (lambda: np.zeros((3, 2, 2)), "does not say what varies"),
        (lambda: {"harvets": [1]}, "Did you mean 'harvest'"),
        (lambda: {"harvest": np.ones((4, 3))}, r"\(4, 3\) does not fit"),
        (lambda: {"harvest": ["1", "2"]}, "expected an array of numbers"),
        (lambda: {"harvest": [[1, 2], [1]]}, "expected an array of numbers"),
        (
            lambda: {"harvest": [1, 2], "export_tax": [0, 0, 0]},
            "harvest has 2 and export_tax has 3",
        ),
        (lambda: {"harvest:B,A": np.ones((3, 2))}, "could be read"),
        (lambda: [{"harvest:A": [1]}, {"harvest:*:x": [1]}], "both set harvest:A:x"),
        (lambda: [{"harvest": [1]}, jaxeq.draws({"harvest": (1, 2)}, 2)], "both set"),
        (lambda: jaxeq.draws({"harvest": (2, 1)}, 2), "low <= high"),
        (lambda: jaxeq.draws({"harvest": 1}, 2), "cannot draw from"),
        (lambda: jaxeq.draws({"harvest": stats.norm(1, -1)}, 2), "scale is positive"),
        (lambda: jaxeq.draws({"harvest": (1, 2)}, 0), "the count is 0"),
        (lambda: jaxeq.draws({"harvest": (1, 2)}, 2, together=["harvets"]), "Did you mean"),
    ],
)
def test_bad_scenarios_are_refused(scenarios, words):
    with pytest.raises(jaxeq.InputError, match=words):
        describe(WAR, scenarios())
