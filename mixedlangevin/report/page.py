"""The sections of the report, in the order in which a reader needs them."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from mixedlangevin.atomic import replacing
from mixedlangevin.errors import ModelError
from mixedlangevin.model.specification import Specification
from mixedlangevin.plots import effects as effect_plots
from mixedlangevin.plots import maps as map_plots
from mixedlangevin.report import markup, sentences
from mixedlangevin.report.checks import checks
from mixedlangevin.report.choices import choices
from mixedlangevin.report.doubts import doubts, doubts_section
from mixedlangevin.report.findings_section import findings_section
from mixedlangevin.report.map_section import maps_section, ranges_section
from mixedlangevin.report.maps import ReportMaps
from mixedlangevin.report.methods import methods_section, study
from mixedlangevin.report.paths import paths
from mixedlangevin.report.states import states
from mixedlangevin.results.effects import Effect
from mixedlangevin.results.result import LangevinResult
from mixedlangevin.version import __version__

Sections = dict[str, list[str]]
"""Pieces of HTML, by heading."""


def plain_figures(fit: LangevinResult, seed: int) -> Sections:
    """The sections with figures that need no maps, and so can be drawn while those are made."""
    return {
        "Effects": _effects(fit, _population_effects(fit), seed),
        "Animals": _animals(fit),
        "Path": paths(fit),
        "Checks": checks(fit),
        "Data": _data(fit._specification, fit.summary().notes),
    }


def write_page(
    fit: LangevinResult, maps: ReportMaps, drawn: Callable[[], Sections], path: Any, seed: int
) -> None:
    """`drawn` gives the `plain_figures`, and is called last."""
    specification, summary = fit._specification, fit.summary()
    tables = [markup.heading(name) + markup.table(table) for name, table in summary.tables.items()]
    doubted = doubts(fit, maps)
    sections = {
        "Findings": findings_section(fit, _population_effects(fit), maps, doubted, seed),
        "What to doubt, and what to do": doubts_section(fit, doubted),
        "How the model was chosen": choices(fit),
        "States": states(fit),
        "Effects": [],
        "Maps": maps_section(fit, maps),
        "Home ranges": ranges_section(fit, maps),
        "Animals": [],
        "Path": [],
        "Checks": [],
        "Data": [],
        "Model": _model(fit, summary.title, summary.facts),
        "Estimates": tables,
        "Methods": methods_section(fit),
    } | drawn()
    lead = f"The data are {study(specification)}. "
    lead += f"This report is by mixedlangevin {__version__}, with seed {seed} for its random draws."
    page = markup.document("Movement and habitat selection", lead, sections)
    with replacing(path) as draft:
        draft.write_text(page, encoding="utf-8", errors="backslashreplace")


def _population_effects(fit: LangevinResult) -> list[Effect]:
    return sentences.population_effects(fit) if fit.converged else []


def _data(specification: Specification, notes: tuple[str, ...]) -> list[str]:
    tracks, animals = specification.tracks, _animal_table(specification)
    plane = "" if tracks.crs is None else f" The plane of x and y is {_plane_name(tracks.crs)}."
    text = (
        f"There are {len(tracks):,} fixes. Rows dropped in reading: {len(tracks.dropped):,}. Fixes "
        f"kept though doubtful: {tracks.flagged['row'].nunique():,}.{plane}"
    )
    table = markup.long_table(animals, "The {:,} animals")
    picture = markup.figure(lambda ax: map_plots.tracks(tracks, ax=ax), "The tracks.", 4.6)
    rasters = [
        f"The raster {name} has cells of {' by '.join(map(sentences.number, raster.resolution))} "
        f"{tracks.length_unit or 'length units'}."
        for name, raster in specification.variables.rasters.items()
    ]
    beside = f"<div>{markup.bullets([*notes, *rasters])}</div>"
    return [markup.paragraph(text), table, markup.figures([picture, beside])]


def _plane_name(crs: Any) -> str:
    return str(crs.name if crs.name != "unknown" else "a custom projection")


def _animal_table(specification: Specification) -> pd.DataFrame:
    tracks, steps = specification.tracks, specification.steps
    times = tracks.data.groupby("id", sort=False)["time"]
    dated = tracks.data["time"].dtype.kind == "M"
    as_text = "{:%Y-%m-%d}".format if dated else "{:.6g}".format
    ids = tracks.data["id"].take(steps.rows).to_numpy()
    interval = pd.Series(steps.interval).groupby(ids).median().reindex(times.size().index)
    unit = tracks.time_unit or "time units"
    if unit == "hours" and np.median(steps.interval) < 1:
        interval, unit = 60 * interval, "minutes"
    columns = {
        "Fixes": times.size().map("{:,}".format),
        "First" + (f" ({tracks.data['time'].dt.tz})" if dated else ""): times.min().map(as_text),
        "Last": times.max().map(as_text),
        f"Median interval ({unit})": interval.map(sentences.number),
    }
    return pd.DataFrame(columns).rename_axis("Animal")


def _model(fit: LangevinResult, title: str, facts: tuple[str, ...]) -> list[str]:
    meanings = [*{fit._specification.parameter(n).meaning: 0 for n in fit._specification.designs}]
    return [
        markup.paragraph(f"{title}."),
        markup.code(fit.formulas),
        markup.bullets(meanings),
        *(markup.paragraph(fact) for fact in facts if fact not in fit.formulas),
    ]


def _effects(fit: LangevinResult, effects: list[Effect], seed: int) -> list[str]:
    pictures, left_out = [], []
    for effect in effects:
        terms = list(dict.fromkeys(place.label for place in effect.places))
        subject = fit._specification.parameter(effect.predictor).subject
        caption = (
            f"How {subject} varies with {' and '.join(effect.variables)}: {' + '.join(terms)}."
        )
        if len(effect.numbers) > 2:
            caption += f" Held at the median: {', '.join(effect.numbers[2:])}."
        try:
            draw = partial(_draw_effect, fit, terms, seed)
            pictures.append(markup.figure(draw, caption))
        except ModelError as error:
            left_out.append(f"There is no figure of {' + '.join(terms)}. {error}")
    key = (
        "Effects are on the log scale: a rise of 0.7 doubles the quantity. The darker band is a "
        "95% interval at each value, and the lighter holds the whole curve with 95% confidence. "
        "Marks along the bottom show where the fixes lie."
    )
    for parameter in fit._specification.dynamics.parameters:
        key += f" Effects on {parameter.name} are in its own unit." * (not parameter.is_log)
    return [
        markup.paragraph(key) * bool(pictures),
        markup.figures(pictures),
        markup.bullets(left_out),
    ]


def _draw_effect(fit: LangevinResult, terms: list[str], seed: int, ax: Any) -> None:
    effect_plots.effect(fit, terms, ax=ax, seed=seed)


def _animals(fit: LangevinResult) -> list[str]:
    def picture(name: str) -> str:
        caption = f"Departures from the population in {name}, with 95% intervals."
        return markup.figure(lambda ax: effect_plots.animal_effects(fit, name, ax=ax), caption, 3.0)

    # With a variance of zero every departure is zero, and its interval says nothing.
    components = fit.variance_components.query("kind == 'sd'")
    varying = set(components.loc[~components["boundary"], ["formula", "term"]].itertuples(False))
    tables = effect_plots.by_effect(fit) if fit.converged else {}
    shown = [n for n, t in tables.items() if (t["formula"].iloc[0], t["term"].iloc[0]) in varying]
    return [markup.figures(map(picture, shown)), _own_coefficients(fit)] if shown else []


def _own_coefficients(fit: LangevinResult) -> str:
    own, tables = fit.individual_coefficients(), []
    cells = [
        sentences.interval(*row) for row in own[["estimate", "lower", "upper"]].to_numpy(float)
    ]
    own = own.assign(cell=cells, column=own["formula"] + "." + own["name"])
    for group, rows in own.groupby("group", sort=False):
        grid = rows.pivot_table("cell", "level", "column", "first", sort=False)
        tables.append(markup.table(grid.rename_axis(index=str(group), columns=None)))
    return markup.folded("Each one's own coefficients, with 95% intervals", tables)
