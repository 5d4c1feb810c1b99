"""Which rows and columns of a wide table are sectors, final uses or summaries."""

import numpy as np

from jaxeq._errors import InputError
from jaxeq._network.calibration.adjustments import NetworkAdjustments
from jaxeq._network.calibration.layouts import Label, summary_kind
from jaxeq._network.calibration.wide_table import WideTable


def sector_rows(table: WideTable) -> dict[int, Label]:
    """By position, each with its country and code alone."""
    rows: dict[Label, int] = {}
    for position, label in enumerate(table.rows):
        if summary_kind(label._replace(alias="") if label.country else label):
            continue
        place, sector = table.row_places[position], label._replace(alias="")
        if not label.country or not label.code:
            raise InputError(
                f"{place}: unknown row '{label}'. Name it for a country and a sector, as in "
                "AUS_A01; or TLS for net taxes, VA for value added or OUT for output; or remove it."
            )
        if (first := rows.setdefault(sector, position)) != position:
            raise InputError(
                f"{place}: '{sector}' is a duplicate of {table.row_places[first]}. Keep one row "
                "for each sector, and one year."
            )
    return {position: label for label, position in rows.items()}


def named_columns(table: WideTable, rows: dict[int, Label]) -> dict[int, Label]:
    """The countries' sectors and final uses, by position."""
    code_of = {table.rows[i].alias: label.code for i, label in rows.items() if table.rows[i].alias}
    countries = {label.country: label.country.casefold() for label in rows.values()}
    goods = {label.code: label.code.casefold() for label in rows.values()}
    columns: dict[Label, int] = {}
    for position, label in enumerate(table.columns):
        code = code_of.get(label.alias) or label.code or label.alias
        named = Label(_spelling(label.country, countries), _spelling(code, goods))
        is_use = label.country and not summary_kind(named)
        if is_use and columns.setdefault(named, position) != position:
            raise InputError(f"{table.place}: the column '{named}' is a duplicate. Keep one.")
    return {position: label for label, position in columns.items()}


def _spelling(heading: str, folded: dict[str, str]) -> str:
    """A heading may be in another case than its row."""
    if heading in folded:
        return heading
    return next((name for name in folded if folded[name] == heading.casefold()), heading)


def require_square(table: WideTable, rows: dict[int, Label], columns: dict[int, Label]) -> None:
    """A file that was cut short, or a mistyped label, must not pass for a smaller world."""
    sellers, buyers = set(rows.values()), set(columns.values())
    for position, label in rows.items():
        if label not in buyers:
            raise InputError(
                f"{table.row_places[position]}: the row '{label}' has no column of that name. "
                "Correct the name, or add the column."
            )
    countries, goods = {label.country for label in sellers}, {label.code for label in sellers}
    for label in columns.values():
        if label not in sellers and (label.country not in countries or label.code in goods):
            raise InputError(
                f"{table.place}: the column '{label}' has no row of its country and sector. "
                "Correct the name or, if the file was cut short, fetch it again."
            )
    if sellers == buyers:
        raise InputError(f"{table.place}: no final demand. Add columns such as AUS_HFCE.")


def report_columns(
    table: WideTable,
    sales: np.ndarray,
    columns: dict[int, Label],
    finals: dict[int, Label],
    log: NetworkAdjustments,
) -> None:
    sums, by_code = sales.sum(0), {}
    for position, label in enumerate(table.columns):
        if position in finals:
            code = finals[position].code
            by_code[code] = by_code.get(code, 0.0) + sums[position]
        elif position not in columns and (str(label) or sums[position]):
            kind = "total" if summary_kind(label) else "column not used"
            log.add(kind, variable=f"column {label}", before=sums[position])
    for code, total in by_code.items():
        log.add("final demand", variable=code, before=total, after=total)


def summary_rows(
    table: WideTable, cells: np.ndarray, rows: dict[int, Label], log: NetworkAdjustments
) -> dict[str, np.ndarray]:
    """Net taxes, value added and output, for each column. Each may have a row for each country."""
    summaries: dict[str, np.ndarray] = {}
    seen: dict[tuple[str, str], int] = {}
    in_countries = [bool(label.country) for label in table.columns]
    for position, label in enumerate(table.rows):
        kind = None if position in rows else summary_kind(label)
        if kind in ("output", "total", "other"):
            total = cells[position, in_countries].sum()
            log.add(
                "row not used" if kind == "other" else "total",
                variable=f"row {label}",
                before=total,
            )
        if kind is None or kind in ("total", "other"):
            continue
        for country in (label.country, ""):
            if (first := seen.get((kind, country), position)) != position:
                raise InputError(
                    f"{table.row_places[position]}: '{label}' gives {kind} again, after "
                    f"'{table.rows[first]}'. Keep one."
                )
        if not label.country and kind in summaries:
            log.add("total", variable=f"row {label}", before=cells[position, in_countries].sum())
            continue
        seen[kind, label.country] = position
        summaries[kind] = summaries.get(kind, 0.0) + cells[position]
    return summaries


def require_no_value_added(
    table: WideTable, summaries: dict[str, np.ndarray], finals: dict[int, Label]
) -> None:
    for position, label in finals.items():
        if "value added" in summaries and summaries["value added"][position] != 0:
            raise InputError(
                f"{table.place}: the column '{label}' has value added, so it is a sector, but it "
                "has no row. Add the row, or correct the name."
            )
