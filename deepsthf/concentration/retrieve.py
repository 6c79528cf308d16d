"""Sea-ice concentration on xarray data."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import xarray as xr

from deepsthf.concentration import microwave
from deepsthf.concentration.labels import LABEL
from deepsthf.concentration.optical import Retrieved, from_reflectance
from deepsthf.core.files import Paths, as_paths
from deepsthf.errors import InputError, check_choice, warn
from deepsthf.geo.find_coordinates import hemisphere_of
from deepsthf.inputs.lookup import add_results, find, find_name, possible, quality, require
from deepsthf.nn.weights import Weights, find_weights, shipped
from deepsthf.tiling.tiles import by_pixel, is_lazy
from deepsthf.variables import CHANNELS, FLAG_DTYPE, PASS, UNSEEN, Flag, flag_where

NEEDS = {"mlp": CHANNELS, **microwave.NEEDS}
OPTICAL = ("gll", "nfindr", "classification")
MELT_MONTHS = (6, 7, 8)  # in the Arctic


@dataclass(frozen=True)
class RetrievalSettings:
    weights: Paths | None = None
    hemisphere: str | None = None
    tie_points: str | None = None
    weather_filter: bool = True
    device: str = "auto"


def concentration(ds: xr.Dataset, method: str, options: RetrievalSettings) -> xr.Dataset:
    check_choice("method", method, (*NEEDS, *OPTICAL))
    if method not in ("mlp", "classification"):
        find_weights([], options.weights)
    if method in OPTICAL:
        share, flag, attrs = from_reflectance(ds, method, options.weights, options.device)
    else:
        share, flag, attrs = _microwave(ds, method, options)
    results = {LABEL: share, "quality_flag": flag}
    return add_results(
        ds, f"concentration({method})", results, concentration_method=method, **attrs
    )


def _channels(ds: xr.Dataset, method: str) -> list[xr.DataArray]:
    found = {name: array for name in CHANNELS if (array := find(ds, name)) is not None}
    if absent := [name for name in NEEDS[method] if name not in found]:
        working = [name for name, needs in NEEDS.items() if found.keys() >= set(needs)]
        if "reflectance" in ds:
            working += OPTICAL
        fix = "No method works with these channels"
        if working:
            fix = f"These methods still work: {', '.join(working)}"
        raise InputError(
            f"{ds.attrs.get('source', 'The input')} lacks {', '.join(absent)}, which '{method}' "
            f"needs. {fix}."
        )
    return [found[name] for name in NEEDS[method]]


def _hemisphere(ds: xr.Dataset, given: str | None) -> str:
    """The hemisphere: as given, as read, or from latitudes that are at hand. Otherwise north."""
    name = find_name(ds, "latitude")
    is_at_hand = name is not None and not is_lazy(ds[name].data)
    if given is None and "hemisphere" not in ds.attrs and is_at_hand:
        given = hemisphere_of(ds[name].values)
    hemisphere = given or ds.attrs.get("hemisphere", "north")
    check_choice("hemisphere", hemisphere, ("north", "south", "both"))
    return str(hemisphere)


def _block(
    flag: np.ndarray,
    day: np.ndarray,
    latitude: np.ndarray,
    *kelvin: np.ndarray,
    method: str,
    algorithm: Callable[..., microwave.Result],
    hemisphere: str,
    filtered: bool,
) -> tuple[np.ndarray, np.ndarray]:
    flag, day, latitude, *channels = np.broadcast_arrays(
        flag & ~FLAG_DTYPE(Flag.WEATHER_FILTERED), day, latitude, *kelvin
    )
    valid = np.all([possible(values, "tb36v") for values in channels], axis=0)
    flag = flag | flag_where(~valid, Flag.MISSING)
    if method != "asi":  # the others' constants are those of one hemisphere
        elsewhere = latitude < 0 if hemisphere == "north" else latitude > 0
        flag = flag | flag_where(elsewhere, Flag.OUTSIDE_REGION)
    flag = np.array(flag)
    seen, share = (flag & UNSEEN) == 0, np.full(flag.shape, np.nan, np.float32)
    if seen.any():
        tb = {
            name: values[seen].astype(np.float64)
            for name, values in zip(NEEDS[method], channels, strict=True)
        }
        ice, water = algorithm(tb, day[seen])
        share[seen] = np.where(water & filtered, 0, np.clip(ice, 0, 1))
        flag[seen] |= flag_where(water & filtered, Flag.WEATHER_FILTERED)
    return share, flag


def _mlp(
    tb: microwave.Channels, day: np.ndarray, weights: Weights, device: str
) -> microwave.Result:
    from deepsthf.concentration.networks import run_retrieval

    return run_retrieval(np.stack(list(tb.values()), 1), weights, device), np.zeros(day.shape, bool)


def _weights_for(given: Paths | None, orbit_pass: str | None) -> Weights:
    """The file trained for this pass, else one that serves both."""
    files = [find_weights(["mlp"], path)[0] for path in as_paths(given)] or [shipped("mlp")]
    by_pass = {weights.record["data"].get(PASS): weights for weights in files}
    only = files[0] if orbit_pass is None and len(files) == 1 else None
    chosen = by_pass.get(orbit_pass) or by_pass.get(None) or only
    if chosen is None:
        raise InputError(
            f"The weights are for the {' and '.join(by_pass)} pass, and the data are of "
            f"{orbit_pass or 'no named'} pass. Give the matching file."
        )
    return chosen


def _is_dated(ds: xr.Dataset) -> bool:
    return "time" in ds.variables and ds["time"].dtype.kind == "M"


def _is_melting(ds: xr.Dataset) -> bool:
    is_known = _is_dated(ds) and not is_lazy(ds["time"].data)
    return is_known and bool(ds["time"].dt.month.isin(MELT_MONTHS).any())


def _check_range(ds: xr.Dataset, hemisphere: str, weights: Weights) -> None:
    """Warn of a hemisphere that the network has not seen, and of melt if it is a shipped one."""
    # Released files do not record theirs. The shipped one was northern, and a user's is unknown.
    learnt = weights.record["data"].get("hemispheres", ["north"] if weights.is_shipped else None)
    if learnt and hemisphere not in learnt:
        warn(
            f"The network {weights.path.name} has learnt from the {learnt[0]} alone. Compare it "
            f"with asi or bootstrap in the {hemisphere}."
        )
    if hemisphere == "north" and weights.is_shipped and _is_melting(ds):
        warn(
            "From June to August the ice melts, and the shipped concentration network can be less "
            "accurate than asi. Compare the two."
        )


def _algorithm(
    ds: xr.Dataset, method: str, hemisphere: str, options: RetrievalSettings
) -> tuple[Callable[..., microwave.Result], dict[str, str]]:
    if method == "asi":
        return lambda tb, _: microwave.asi(tb), {}
    if method == "bootstrap":
        return partial(microwave.bootstrap, hemisphere=hemisphere), {}
    if method == "nasa_team":
        default = "au_si" if hemisphere == "south" else ds.attrs.get("calibration", "jaxa")
        name = options.tie_points or default
        known = tuple(key for key, side in microwave.TIE_POINTS if side == hemisphere)
        check_choice(f"{hemisphere}ern tie_points", name, known)
        return lambda tb, _: microwave.nasa_team(tb, name, hemisphere), {"tie_points": name}
    orbit_pass = str(ds[PASS].item()) if PASS in ds.coords and ds[PASS].ndim == 0 else None
    weights = _weights_for(options.weights, orbit_pass)
    _check_range(ds, hemisphere, weights)
    return partial(_mlp, weights=weights, device=options.device), {"weights": str(weights)}


def _microwave(ds: xr.Dataset, method: str, options: RetrievalSettings) -> Retrieved:
    if PASS in ds.dims:
        return _daily_mean(
            [_microwave(ds.isel({PASS: i}), method, options) for i in range(ds.sizes[PASS])]
        )
    channels, hemisphere = _channels(ds, method), _hemisphere(ds, options.hemisphere)
    if hemisphere == "both" and method != "asi":
        return _both_hemispheres(ds, method, options)
    algorithm, attrs = _algorithm(ds, method, hemisphere, options)
    name = find_name(ds, "latitude")
    inputs = [
        quality(ds),
        ds["time"].dt.dayofyear if _is_dated(ds) else xr.DataArray(1),
        xr.DataArray(0) if name is None else ds[name],
        *channels,
    ]
    if method == "bootstrap":  # it fits its lines to the whole scene
        inputs = [array.chunk(-1) if is_lazy(array.data) else array for array in inputs]
    function = partial(
        _block,
        method=method,
        algorithm=algorithm,
        hemisphere=hemisphere,
        filtered=options.weather_filter,
    )
    share, flag = by_pixel(function, inputs, [np.float32, FLAG_DTYPE])
    order = [*channels[0].dims, ...]
    filtered = "on" if options.weather_filter and method != "mlp" else "off"
    attrs |= {"hemisphere": hemisphere, "weather_filter": filtered}
    return share.transpose(*order), flag.transpose(*order), attrs


def _both_hemispheres(ds: xr.Dataset, method: str, options: RetrievalSettings) -> Retrieved:
    """Each footprint by the constants of its own hemisphere."""
    northern = require(ds, "latitude").variable >= 0
    in_south = options.tie_points if (options.tie_points, "south") in microwave.TIE_POINTS else None
    north = _microwave(ds, method, replace(options, hemisphere="north"))
    south = _microwave(ds, method, replace(options, hemisphere="south", tie_points=in_south))
    share, flag = north[0].where(northern, south[0]), north[1].where(northern, south[1])
    return share, flag, _joined_attrs([north, south]) | {"hemisphere": "both"}


def _daily_mean(passes: list[Retrieved]) -> Retrieved:
    shares = xr.Variable.concat([share for share, _, _ in passes], PASS)
    looks, flag = shares.notnull().sum(PASS).astype(np.float32), passes[0][1]
    for _, other, _ in passes[1:]:
        flag = flag & other  # a flag holds for the day if it holds for every pass
    return shares.sum(PASS) / looks.where(looks > 0), flag, _joined_attrs(passes)


def _joined_attrs(parts: list[Retrieved]) -> dict[str, str]:
    return {key: "; ".join(dict.fromkeys(part[2][key] for part in parts)) for key in parts[0][2]}
