"""Maps against dense calculations on the raster's own values, and against closed forms."""

import re
import tracemalloc
import warnings

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import mixedlangevin as ml
from mixedlangevin.maps import density as densities
from tests import landscapes as study
from tests.coarse.worlds import in_a_bowl
from tests.landscapes import CENTRE, COVER, HEIGHT, LANDUSE, NAMES, WIDTH, X, Y, fitted
from tests.studies import fit

pytestmark = pytest.mark.filterwarnings("ignore::mixedlangevin.MixedLangevinWarning")
GIVEN = "home_range(centre=c(500000, 5000000))"
DISTANCE2 = (X - CENTRE[0]) ** 2 + (Y[:, None] - CENTRE[1]) ** 2


def normalised(log_pi):
    pi = np.exp(log_pi - np.nanmax(log_pi, axis=(-2, -1), keepdims=True))
    return pi / np.nansum(pi, axis=(-2, -1), keepdims=True) / (WIDTH * HEIGHT)


def by_hand(coefficients):
    cover, pull = (
        np.asarray(coefficients[f"habitat.{n}"])[..., None, None] for n in ("cover", "home_range")
    )
    return normalised(cover * COVER.to_numpy() + pull * DISTANCE2)


def test_every_layer_matches_a_dense_calculation():
    result = fitted(f"habitat ~ cover + {GIVEN}")
    found = result.utilisation(draws=300, seed=4, alpha=0.1)
    density, draws = by_hand(result.params), by_hand(result.draws(300, seed=4))
    se = draws.std(axis=0, ddof=1)
    lower, upper = np.quantile(draws, [0.05, 0.95], axis=0)
    np.testing.assert_allclose(found["density"], density, rtol=1e-9)
    np.testing.assert_allclose(found["se"], se, rtol=1e-4)
    np.testing.assert_allclose(found["cv"], se / density, rtol=1e-4)
    # Limits are interpolated between two draws on the log scale.
    np.testing.assert_allclose(found["lower"], lower, rtol=2e-3)
    np.testing.assert_allclose(found["upper"], upper, rtol=2e-3)
    assert found["density"].dims == ("y", "x") and found.rio.crs.to_epsg() == 32633
    np.testing.assert_allclose(found["x"], X)
    np.testing.assert_allclose(found["y"], Y)


@pytest.mark.parametrize("terms", ["s(cover, k=5)", "factor(landuse)", f"cover + {GIVEN}"])
def test_a_large_map_agrees_with_one_worked_out_cell_by_cell(terms, monkeypatch):
    result, found, groups = fitted(f"habitat ~ {terms}"), [], []
    box = [(X[20], Y[10]), (X[30], Y[10]), (X[30], Y[25])]
    options = {"draws": 100, "resolution": 40, "bounds": (X[0] - 500, Y[-1], X[-1], Y[0])}
    alike = densities.alike
    monkeypatch.setattr(densities, "alike", lambda *a: groups.append(alike(*a)) or groups[-1])
    for most in (np.inf, 0):
        monkeypatch.setattr(densities, "_MOST_ONE_BY_ONE", most)
        tables = result.ranges(**options), result.share(box, **options)
        found.append((result.utilisation(**options), *tables))
    (plain, *plain_tables), (grouped, *tables) = found
    assert groups and all(len(each.cells) < plain["density"].size / 2 for each in groups[:2])
    np.testing.assert_array_equal(grouped["density"], plain["density"])
    np.testing.assert_array_equal(grouped["cv"].isnull(), plain["cv"].isnull())
    for name in ("se", "lower", "upper"):
        assert (abs(grouped[name] - plain[name]) / plain["se"]).quantile(0.99) < 0.1
        for ours, theirs in zip(tables, plain_tables, strict=True):
            assert np.all(abs(ours[name] - theirs[name]) < 0.05 * theirs["se"])


def test_range_and_share_intervals_match_a_dense_calculation():
    result = fitted(f"habitat ~ cover + {GIVEN}")
    shares = by_hand(result.draws(200)) * WIDTH * HEIGHT
    ordered = np.sort(shares.reshape(200, -1))[:, ::-1].cumsum(axis=1)
    cells = [np.interp([0.5, 0.95], row, np.arange(1, len(row) + 1)) for row in ordered]
    limits = np.quantile(cells, [0.025, 0.975], axis=0).T * WIDTH * HEIGHT / 1e6
    np.testing.assert_allclose(result.ranges(draws=200)[["lower", "upper"]], limits, rtol=1e-3)
    # The box takes whole cells and a quarter of one more column.
    left, right = X[20] - WIDTH / 2, X[30] - WIDTH / 4
    bottom, top = Y[24] - HEIGHT / 2, Y[15] + HEIGHT / 2
    inside = shares[:, 15:25, 20:30].sum(axis=(1, 2)) + shares[:, 15:25, 30].sum(axis=1) / 4
    found = result.share([(left, bottom), (right, bottom), (right, top), (left, top)], draws=200)
    expected = [inside.std(ddof=1), *np.quantile(inside, [0.025, 0.975])]
    np.testing.assert_allclose(found[["se", "lower", "upper"]], expected, rtol=1e-4)


def test_a_home_range_alone_has_its_closed_form_areas():
    result = fitted("habitat ~ home_range()")
    found, drawn = result.ranges(draws=200), result.draws(200)["habitat.home_range"]
    area = np.pi * np.log([0.5, 0.05]) / 1e6
    np.testing.assert_allclose(found["area"], area / result.params["habitat.home_range"], rtol=1e-3)
    limits = np.outer(area, np.quantile(1 / drawn, [0.975, 0.025]))
    np.testing.assert_allclose(found[["lower", "upper"]], limits, rtol=5e-3)
    np.testing.assert_allclose([p.area / 1e6 for p in found["geometry"]], found["area"], rtol=1e-3)
    assert found["geometry"][1].centroid.coords[0] == pytest.approx(
        result.centres.iloc[0, :2].tolist(), abs=5
    )
    assert result.utilisation(draws=0).attrs["warnings"] == ""


def test_overlap_of_two_normal_ranges_has_its_closed_form():
    result = fitted("habitat ~ home_range(by=id)")
    found, centres = result.overlap(draws=100, resolution=150), result.centres[["x", "y"]]
    apart = centres.loc[found["first"]].to_numpy() - centres.loc[found["second"]].to_numpy()
    expected = np.exp(result.params["habitat.home_range"] * (apart**2).sum(axis=1) / 4)
    assert len(found) == 6
    np.testing.assert_allclose(found["estimate"], expected, rtol=1e-3)

    def closed_form(each):
        centres = each.centres[["x", "y"]]
        apart = centres.loc[found["first"][0]] - centres.loc[found["second"][0]]
        return np.exp(each.params["habitat.home_range"] * (apart**2).sum() / 4)

    drawn = result.derive(closed_form, draws=100)
    np.testing.assert_allclose(
        found.loc[0, ["lower", "upper"]].astype(float), drawn.loc[0, ["lower", "upper"]], rtol=1e-2
    )


def test_an_animal_brings_its_slope_and_its_sex():
    result = fitted("habitat ~ cover:sex + (0 + cover|id)")
    own = result.random_effects.set_index("level")["estimate"]["=1+1"]
    slope = result.params["habitat.cover:sex[M]"]
    for found, expected in (
        (result.utilisation("=1+1", draws=0), slope + own),
        (result.utilisation(at={"sex": "M"}, draws=0), slope),
    ):
        np.testing.assert_allclose(found["density"], normalised(expected * COVER.values), 1e-9)
    with pytest.warns(ml.MixedLangevinWarning, match="map for sex = F"):
        result.utilisation(draws=0)


def test_selection_that_changes_with_time_says_what_its_map_means():
    result = fitted("habitat ~ s(hour, bs='cc', k=5, by=cover)")
    with pytest.warns(ml.MixedLangevinWarning, match="changes with time, through hour"):
        found = result.utilisation(at={"time": "2024-05-02T06:00"}, draws=0)
    slope = result.effect("habitat.s(hour)", {"hour": [6]})["estimate"][0]
    np.testing.assert_allclose(found["density"], normalised(slope * COVER.values), rtol=1e-9)
    assert "would settle" in found.attrs["meaning"]


def test_a_raster_with_times_is_mapped_at_the_time_given():
    times = pd.date_range("2024-05-01", periods=2, freq="5D", name="time")
    result = fit("habitat ~ food", study.tracks(), {"food": xr.concat([COVER, 3 * COVER], times)})
    found = result.utilisation(at={"time": "2024-05-03T12:00Z"}, draws=0)
    expected = normalised(2 * result.params["habitat.food"] * COVER.values)
    np.testing.assert_allclose(found["density"], expected, rtol=1e-9)
    assert "time = 2024-05-03" in result.utilisation(draws=0).attrs["conditions"]
    with pytest.raises(ml.ModelError, match="within that span"):
        result.utilisation(at={"time": "2030-01-01"})


def test_sigma_that_depends_on_position_is_declared():
    found = fitted("sigma ~ cover", "habitat ~ cover").utilisation(draws=0)
    assert "not the share of time" in found.attrs["meaning"]


def test_classes_holes_and_unseen_classes():
    values = LANDUSE.to_numpy().copy()
    values[2:4, 3:7], values[-3, -3] = np.nan, 99
    result = fit("habitat ~ C(landuse)", study.tracks(), {"landuse": study.layer(values)})
    with pytest.warns(ml.MixedLangevinWarning, match="1 cells of the map are left missing"):
        found = result.utilisation(draws=20)
    effects = {10: 0, **{k: result.params[f"habitat.C(landuse)[T.{k}]"] for k in (20, 30)}}
    expected = normalised(np.vectorize(lambda code: effects.get(code, np.nan), [float])(values))
    np.testing.assert_allclose(found["density"], expected, rtol=1e-5)
    assert (found["upper"].isnull() == np.isnan(expected)).all()
    with pytest.warns(ml.MixedLangevinWarning, match="range is not unique"):
        result.ranges(0.2, draws=0)


def test_an_offset_is_part_of_the_map_and_its_draws():
    result = fitted(f"habitat ~ offset(cover) + {GIVEN}")
    found = result.utilisation(draws=50)
    draws = by_hand(result.draws(50).assign(**{"habitat.cover": 1.0}))
    np.testing.assert_allclose(found["se"], draws.std(axis=0, ddof=1), rtol=1e-3)


def test_the_users_own_grid():
    result, like = study.plain(), COVER[5:30:2, 10:40:3]
    found = result.utilisation(grid=like, draws=0)
    np.testing.assert_allclose(found["x"], like["x"])
    np.testing.assert_allclose(found["y"], like["y"])
    wide = result.utilisation(bounds=(490e3, 4995e3, 505e3, 5005e3), resolution=100, draws=0)
    assert wide["density"].shape == (100, 150) and wide["density"][:, :50].isnull().all()
    assert float(wide["density"].sum()) * 100**2 == pytest.approx(1, abs=1e-12)


@pytest.mark.parametrize(
    ("formula", "options", "message"),
    [
        ("habitat ~ cover", {}, "at the map's edge"),
        ("habitat ~ cover", {}, "far from any fix"),
        ("habitat ~ home_range()", {"resolution": 2000}, "too few to give its shape"),
    ],
)
def test_a_map_that_rests_on_its_frame_warns(formula, options, message):
    with pytest.warns(ml.MixedLangevinWarning, match=message):
        fitted(formula).utilisation(draws=0, **options)


def test_a_huge_map_is_refused_before_it_is_allocated(monkeypatch):
    result = study.plain()
    monkeypatch.setattr("mixedlangevin.maps.extent.memory", lambda: 10**7)
    tracemalloc.start()
    with pytest.raises(ml.ModelError, match="resolution=") as refusal:
        result.utilisation(resolution=0.001)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 5e6
    offered = float(re.search(r"resolution=([\d.]+)", str(refusal.value))[1])
    assert result.utilisation(resolution=offered, draws=0)["density"].size > 40_000


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"animal": "nobody"}, "no animal 'nobody'"),
        ({"at": {"sex": "F"}}, "names 'sex'"),
        ({"at": {"hour": [1, 2]}}, "one value"),
        ({"bounds": (0, 0, 1000, 1000)}, "No cell"),
        ({"bounds": (1, 0, 0, 1)}, "left < right"),
        ({"resolution": -1}, "positive"),
        ({"resolution": 1e-300}, "resolution="),
        ({"draws": 1}, "draws=1"),
        ({"draws": 10**12}, "draws="),
        ({"seed": "a"}, "seed="),
        ({"alpha": 95}, "alpha="),
    ],
)
def test_bad_options(options, message):
    with pytest.raises(ml.ModelError, match=message):
        study.plain().utilisation(**options)


def test_other_refusals():
    with pytest.raises(ml.ModelError, match="no habitat formula"):
        fitted("gamma ~ 1").utilisation()
    with pytest.raises(ml.ModelError, match="between 0 and 1"):
        study.plain().ranges(95)
    with pytest.raises(ml.ModelError, match="two or more"):
        study.plain().overlap(NAMES[0])
    with pytest.raises(ml.FormulaError, match="known levels"):
        fitted("habitat ~ cover:sex + (0 + cover|id)").utilisation(at={"sex": "X"})


def test_a_failed_fit_gives_a_map_with_a_warning_and_no_errors():
    result = fit("habitat ~ cover", study.tracks(), {"cover": COVER}, max_iterations=0)
    with pytest.warns(ml.MixedLangevinWarning, match="did not converge"):
        assert result.utilisation()["se"].isnull().all()
    with pytest.raises(ml.ModelError, match="did not converge"):
        result.draws()


def test_a_bowl_written_by_hand_gets_the_frame_of_a_home_range():
    by_hand = fitted("habitat ~ I((x - 500000)^2 + (y - 5000000)^2)")
    variance = -1 / (2 * by_hand.params.iloc[-1])
    exact = -2 * np.pi * variance * np.log(0.05) / 1e6
    assert by_hand.ranges(levels=0.95, draws=0)["area"].item() == pytest.approx(exact, rel=1e-3)


@pytest.mark.parametrize(("fixes", "is_cut"), [(60, True), (4000, False)])
def test_an_upper_limit_that_the_frame_sets_is_flagged(fixes, is_cut):
    result = fit("habitat ~ home_range(centre=c(0, 0))", in_a_bowl(1, 0.2, fixes))
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        upper = result.ranges(levels=0.95)["upper"].item()
    weakest = result.conf_int().loc["habitat.home_range"].max()
    exact = np.pi * np.log(0.05) / weakest if weakest < 0 else np.inf
    assert (upper < 0.9 * exact) == is_cut
    assert any("cut short the 95% range's upper" in str(w.message) for w in caught) == is_cut
