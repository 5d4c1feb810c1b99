"""A report's tables, against an equilibrium worked out by hand."""

import numpy as np

import jaxeq


def test_tables_under_an_import_quota():
    # A may import 0.2 of y, so B consumes 0.4, half its income's worth: 0.8 q = 0.1 p + 0.6 q.
    # So y's price q is half of x's price p.
    # A pays with 0.1 of x and consumes (0.8, 0.6), which it chooses at home prices (2/3, 8/9).
    economy = jaxeq.load("tariff-war").with_policy({"import_quota:A:y": 0.2})
    report = jaxeq.report(economy, jaxeq.solve(economy))
    expected = {
        "prices": [2 / 3, 1 / 3],
        "markets": [[2 / 3, 1, 0.1], [1 / 3, 1, 0.2]],
        "net_imports": [[-0.1, 0.2], [0.1, -0.2]],
        "output": [[0.9, 0.4], [0.1, 0.6]],
        "consumption": [[0.8, 0.6], [0.2, 0.4]],
        "domestic_prices": [[2 / 3, 8 / 9], [2 / 3, 1 / 3]],
        "shadow_prices": [[0, 5 / 9], [0, 0]],
        "incomes": [[16 / 15, 1 / 9], [4 / 15, 0]],
    }
    for name, figures in expected.items():
        np.testing.assert_allclose(getattr(report, name), figures, atol=1e-9, err_msg=name)
    assert report.regimes.loc["A"].tolist() == ["exporting", "import_quota"]
    assert report.binding_quotas.index.tolist() == [("A", "y")]
    assert report.consumption.index.tolist() == [("A", "all"), ("B", "all")]
