"""The command that sums a scene's leads by their width."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

import deepsthf
from deepsthf.cli import options as o
from deepsthf.cli.console import say
from deepsthf.cli.summary import check_picture, save_picture
from deepsthf.errors import InputError, warn

_PICTURES = ("heat", "lengths")


def widths(
    product: Annotated[str, Argument(help="A product of run: a path or an fsspec URL.")],
    output: Annotated[
        Path | None, Option("--output", "-o", help="Folder for the tables as CSV, and the figures.")
    ] = None,
    widths: Annotated[
        str, Option(help="mapped, normal to the leads, or estimated, which gives only the budget.")
    ] = "mapped",
    classes: Annotated[
        list[str] | None,
        Option(
            help="A width at which a class ends, as in 500m. May be repeated. [default: 1km, 5km]"
        ),
    ] = None,
    min_width: Annotated[str | None, Option(help="Fit the laws from this width.")] = None,
    max_width: Annotated[str | None, Option(help="Fit them up to this width.")] = None,
    title: o.Title = None,
    overwrite: o.Overwrite = False,
) -> None:
    """Give a scene's heat and temperature by lead width, and the laws of its widths."""
    from deepsthf.products.opening import open_product
    from deepsthf.products.overwrite import CSV, check_output, kind_of, replacing
    from deepsthf.products.writers.csv import write_table

    ds = open_product(product)
    if "lead_mask" not in ds or "lead_heat_flux" not in ds:
        raise InputError(f"{product} has no map of leads with their flux. Give a product of run.")
    kinds = dict.fromkeys(("budget", "heat"), kind_of(CSV, {"deepsthf_product": "budget"}))
    kinds |= dict.fromkeys(("temperatures", "lengths", "laws"), CSV)
    if output:
        for name, kind in kinds.items():
            check_output(output / f"{name}.csv", kind, overwrite)
        for name in _PICTURES:
            check_picture(output / f"{name}.png", overwrite)
    elif title is not None:
        warn("title= has no effect without output=. Leave it out.")
    ds = ds.thf.lead_width(method="normal") if widths == "normal" else ds
    budget = ds.thf.budget(widths=widths, classes=classes or None)
    say(budget)
    if output:
        deepsthf.export(budget, output / "budget.csv", overwrite=overwrite)
        say(f"Wrote {output / 'budget.csv'}")
    if widths == "estimated":
        for name in o.keywords({"min_width": min_width, "max_width": max_width, "title": title}):
            warn(f"{name}= does not apply to estimated widths, and has no effect. Leave it out.")
        return
    heat = ds.thf.heat_by_width(classes=classes or None)
    lengths = ds.thf.width_distribution(min_width=min_width, max_width=max_width)
    say(f"\n{heat}\n\n{lengths}")
    if not output:
        return
    deepsthf.export(heat, output / "heat.csv", overwrite=overwrite)
    in_metres = {name: f"{name} (m)" for name in ("scale", "holds_from", "holds_to")}
    fitted = {name: f"fitted: {name}" for name in lengths.laws().index}
    tables = {
        "temperatures": heat.temperatures().add_suffix(" (m2)").rename_axis("temperature (K)"),
        "lengths": lengths.binned().rename(columns=fitted).add_suffix(" (m)"),
        "laws": lengths.laws().rename(columns=in_metres),
    }
    for name, table in tables.items():
        with replacing(output / f"{name}.csv", CSV, overwrite) as draft:
            write_table(table, draft, "%.7g")
    say(f"Wrote heat.csv, {', '.join(f'{name}.csv' for name in tables)} in {output}")
    save_picture(heat.plot(title=title), output / "heat.png")
    save_picture(lengths.plot(title=title).figure, output / "lengths.png")
