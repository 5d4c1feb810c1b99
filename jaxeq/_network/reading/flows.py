"""The table of flows, which names a network's countries and goods."""

import logging
from typing import NamedTuple

import numpy as np

from jaxeq._errors import InputError, plural, suggest
from jaxeq._model.axes import Axis
from jaxeq._model.names import checked_names, warn_of_twins
from jaxeq._network.reading.arrays import require_size
from jaxeq._network.reading.columns import Columns, TableLayout, read_columns
from jaxeq._network.reading.totals import totals_among
from jaxeq._tables.money import money_factor
from jaxeq._tables.reader import Source
from jaxeq._tables.units import quantity_unit

ALIASES = {"sector": "good", "industry": "good", "tariff": "import_tariff"}
_LAYOUT = TableLayout(
    role="flows",
    text=("exporter", "importer", "good"),
    numbers=("value", "import_tariff"),
    optional=("import_tariff",),
    aliases=ALIASES,
)


class FlowTable(NamedTuple):
    countries: Axis
    goods: Axis
    value: np.ndarray  # [importer, exporter, good]
    import_tariff: np.ndarray
    columns: Columns
    currency: str

    def first_row(self, name: str, *columns: str) -> int:
        """Where a name first appears in any of some columns."""
        table = self.columns
        held = [column for column in columns if name in table.names[column].labels]
        return min(table.first_rows(c)[table.names[c].labels.index(name)] for c in held)


def read_flows(source: Source, currency: str = "") -> FlowTable:
    """Each row is checked here. `check_names` and `check_countries` look at the whole.

    Values are converted to `currency`, if both it and the table's own unit are given.
    """
    table = _read(source)
    countries = Axis("country", _countries(table), holds_countries=True)
    goods = Axis("good", tuple(table.names["good"].labels))
    require_size(len(countries), len(goods), table.place)
    importer, exporter = (table.positions(name, countries) for name in ("importer", "exporter"))
    index = (importer, exporter, table.names["good"].codes)
    table.refuse_repeats(index, "Keep one row for each flow, or sum them.")

    value, tariff = np.zeros((2, len(countries), len(countries), len(goods)))
    amounts = table.numbers["value"]
    table.refuse(amounts < 0, "value", "is negative ({0:g}). Give 0 or more, or remove the row.")
    value[index] = amounts * conversion(table.unit, currency, table.place)
    if "import_tariff" in table.numbers:
        tariff[index] = checked_tariffs(table, importer == exporter, amounts == 0)
    return FlowTable(countries, goods, value, tariff, table, currency or table.unit)


def _read(source: Source) -> Columns:
    try:
        return read_columns(source, _LAYOUT)
    except InputError as error:
        cause, _, _ = str(error).partition(" Did you mean")
        if "column 'reporter" in cause.casefold():
            raise InputError(
                f"{cause} A reporter is the importer in a table of imports, and the exporter in "
                "one of exports. Rename it, and the partner."
            ) from None
        raise


def conversion(unit: str, currency: str, place: str) -> float:
    """What turns a table's values, in its own `unit`, into the network's `currency`."""
    measure = quantity_unit(unit)
    if measure.is_known or measure.is_rate:
        raise InputError(
            f"{place}: the unit is '{unit}', but flows are values. Give them in money."
        )
    factor = money_factor(unit, currency) if currency else 1.0
    if factor is None:
        raise InputError(
            f"{place}: the values are in '{unit}', but the currency given is '{currency}'. Convert "
            "them, or leave the currency out."
        )
    return factor


def _countries(table: Columns) -> tuple[str, ...]:
    """In order of first appearance, with a row's exporter before its importer."""
    mentions = [
        (row, side, label)
        for side, column in enumerate(("exporter", "importer"))
        for row, label in zip(table.first_rows(column), table.names[column].labels, strict=True)
    ]
    return tuple(dict.fromkeys(label for _, _, label in sorted(mentions)))


def checked_tariffs(table: Columns, is_domestic: np.ndarray, is_idle: np.ndarray) -> np.ndarray:
    """The column of tariffs. It may be empty only where there is nothing to tax."""
    column, rates = "import_tariff", table.numbers["import_tariff"]
    is_missing = np.isnan(rates) & ~is_domestic & ~is_idle
    table.refuse(is_missing, column, "is empty. Fill it in, with 0 if there is no tariff.")
    rates = np.nan_to_num(rates)
    table.refuse(rates <= -1, column, "is {0:g}. It must be above -1: rates are fractions.")
    cause = "is {0:g} on domestic sales. Set it to 0. A tax on producers is an output_tax."
    table.refuse(is_domestic & (rates != 0), column, cause)
    if (rates >= 1).sum() > (rates > 0).sum() / 2:
        logging.getLogger("jaxeq").warning(
            "%s: most tariffs are read as 100%% or more. Write 5%% as 0.05, or with its sign.",
            table.place,
        )
    return rates


def check_names(flows: FlowTable) -> None:
    axes = [
        (flows.countries, flows.value.sum((0, 2)) + flows.value.sum((1, 2)), "exporter importer"),
        (flows.goods, flows.value.sum((0, 1)), "good"),
    ]
    for axis, turnover, columns in axes:
        if "*" in axis.labels:
            row = flows.first_row("*", *columns.split())
            flows.columns.fail(row, f"* cannot name a {axis.name} here. Give each flow a row.")
        for position in totals_among(axis.labels, turnover):
            name = axis.labels[position]
            flows.columns.fail(
                flows.first_row(name, *columns.split()),
                f"'{name}' is a total of other {plural(axis.name)}, which would count twice. "
                "Remove its rows, or rename it if it is only the remainder.",
            )
        checked_names(axis.labels, flows.columns.place)
        warn_of_twins(axis.labels, axis.name, flows.columns.place)


def require_domestic_sales(value: np.ndarray, countries: tuple[str, ...], place: str) -> None:
    at_home = np.einsum("ccg->c", value)
    if not at_home.any():
        raise InputError(
            f"{place}: there are no domestic sales. Add a row for each country and good, with the "
            "country as both exporter and importer, and its output less its exports as the value."
        )
    if lacking := [name for name, sales in zip(countries, at_home, strict=True) if sales == 0]:
        logging.getLogger("jaxeq").warning(
            "%s: no domestic sales for %s, so all output there is exported and all spending is on "
            "imports. If that is not meant, add rows with the country as exporter and importer.",
            *(place, ", ".join(lacking)),
        )


def check_countries(flows: FlowTable) -> None:
    """A country that sells nothing has no wage, and one that buys nothing has no prices."""
    names = flows.countries.labels
    sales, purchases = flows.value.sum((0, 2)), flows.value.sum((1, 2))
    is_whole = (sales > 0) & (purchases > 0)
    if np.einsum("ccg->", flows.value) > 0 and not is_whole.all():
        position = int(is_whole.argmin())
        name = names[position]
        lack, side = ("sells", "exporter") if sales[position] == 0 else ("buys", "importer")
        hint = suggest(name, (other for other, ok in zip(names, is_whole, strict=True) if ok))
        flows.columns.fail(
            flows.first_row(name, "exporter", "importer"),
            f"'{name}' {lack} nothing, not even at home. Correct the name, or add rows that have "
            f"it as the {side}, its domestic sales among them. {hint}",
        )
    require_domestic_sales(flows.value, names, flows.columns.place)
