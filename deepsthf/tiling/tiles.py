"""Running array functions the same way on NumPy and on Dask data."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import DTypeLike

from deepsthf.core.allocator import reuse_freed_memory
from deepsthf.core.images import Box, scale_box, tile_boxes

_SHARED, _VIEW = "deepsthf-shared", "deepsthf-view"


def is_lazy(data: Any) -> bool:
    return hasattr(data, "map_blocks")


def like_image(image: xr.DataArray, values: Any) -> Any:
    """The data of a DataArray or Variable, broadcast to the image's shape and chunks."""
    values = getattr(values, "variable", values)
    values = values.squeeze([dim for dim in values.dims if dim not in image.dims])
    if is_lazy(image.data):
        return values.chunk().set_dims(dict(image.sizes)).data.rechunk(image.data.chunks)
    return values.set_dims(dict(image.sizes)).data


def by_pixel(
    function: Callable[..., Any], inputs: Sequence[xr.DataArray], dtypes: Sequence[DTypeLike]
) -> tuple[xr.Variable, ...]:
    """Apply a function that broadcasts its inputs and returns one array for each dtype."""
    results = xr.apply_ufunc(
        function,
        *(array.variable for array in inputs),
        output_core_dims=[[]] * len(dtypes),
        dask="parallelized",
        keep_attrs=False,
        dask_gufunc_kwargs={"allow_rechunk": True, "meta": _metas(dtypes)},
    )
    return tuple(results) if len(dtypes) > 1 else (results,)


def _metas(dtypes: Sequence[DTypeLike]) -> Any:
    metas = tuple(np.empty(0, dtype) for dtype in dtypes)
    return metas if len(metas) > 1 else metas[0]


def on_whole(function: Callable[..., Any], *images: Any, dtype: DTypeLike, shape: Any = ()) -> Any:
    """An array that `function` makes from whole images in one task, by default like the first."""
    if not any(map(is_lazy, images)):
        return function(*images)
    import dask.array as da

    chunks, meta = shape or images[0].shape, np.empty((0, 0), dtype)
    return da.map_blocks(function, *map(one_chunk, images), chunks=chunks, meta=meta)


def summary(function: Callable[..., Any], *images: Any) -> Any:
    """Any object that `function` makes from whole images, boxed in a 1 x 1 array for `by_tile`."""

    def boxed(*arrays: np.ndarray) -> np.ndarray:
        box = np.empty((1, 1), object)
        box[0, 0] = function(*arrays)
        return box

    return on_whole(boxed, *images, dtype=object, shape=(1, 1))


def by_tile(
    function: Callable[..., Sequence[np.ndarray]],
    shape: tuple[int, ...],
    wholes: Sequence[Any],
    dtypes: Sequence[DTypeLike],
    *,
    tile: int,
    factor: int | Sequence[int] = 1,
    lazy: bool = False,
    after: Sequence[Any] = (),
) -> list[Any]:
    """Images `factor` times finer than `shape`, made by `function(box, *wholes)` for each tile.

    Every tile sees the whole of the small inputs, so their chunking cannot change the result.
    Each image may have a factor of its own. A tile waits for its block of each lazy image in
    `after`. Otherwise Dask's threads may make every tile first, and hold them all for those.
    """
    factors = [factor] * len(dtypes) if isinstance(factor, int) else factor
    if not (lazy or any(map(is_lazy, wholes))):
        outputs = [
            np.empty([times * n for n in shape], dtype)
            for times, dtype in zip(factors, dtypes, strict=True)
        ]
        for box in tile_boxes(shape, tile):
            for output, times, part in zip(outputs, factors, function(box, *wholes), strict=True):
                output[scale_box(box, times)] = part
        return outputs
    work = partial(_tile, function, len(wholes))
    inputs = *map(one_chunk, wholes), *_signals(after)
    return split(_map_boxes(work, shape, tile, inputs, object, "tile"), dtypes, factors)


def _signals(images: Sequence[Any]) -> list[Any]:
    """What to wait for. For whole images that is one empty task, so that they need not travel."""
    sources = list(map(_uncut, images))
    wholes = [image for image in sources if image.npartitions == 1]
    signal = [summary(_nothing, *wholes)] if wholes else []
    return signal + [image for image in sources if image.npartitions > 1]


def _nothing(*_: Any) -> None:
    pass


def _tile(function: Callable[..., Any], count: int, box: Box, *blocks: Any) -> Any:
    return _in_worker(function, box, *blocks[:count])


def _map_boxes(
    function: Callable[..., Any],
    shape: tuple[int, ...],
    chunks: Any,
    inputs: Sequence[Any],
    dtype: DTypeLike,
    name: str,
) -> Any:
    """`function(box, *blocks)` for each chunk. An input of one chunk goes whole to every call."""
    import dask.array as da

    sizes = da.core.normalize_chunks(chunks, shape)
    rows, columns = (da.arange(sum(along), chunks=(along,)) for along in sizes)
    arrays = rows[:, None], columns[None, :], *map(_shared, inputs)
    meta = np.empty((0, 0), dtype)
    return da.map_blocks(partial(_in_box, function), *arrays, chunks=sizes, meta=meta, token=name)


def _in_box(
    function: Callable[..., Any], rows: np.ndarray, columns: np.ndarray, *blocks: Any
) -> Any:
    box = tuple(slice(int(index.flat[0]), int(index.flat[-1]) + 1) for index in (rows, columns))
    return function(box, *blocks)


def _shared(array: Any) -> Any:
    """One chunk behind a task that Dask cannot fuse, or each tile might make it anew."""
    import dask.array as da
    from dask.highlevelgraph import HighLevelGraph

    if array.npartitions > 1:
        return array
    name, corner = f"{_SHARED}-{array.name}", (0,) * array.ndim
    alias: Any = {(name, *corner): (array.name, *corner)}
    graph = HighLevelGraph.from_collections(name, alias, [array])
    return da.Array(graph, name, array.chunks, meta=array._meta)


def in_tiles(image: Any, chunks: Any) -> Any:
    """`rechunk`. One chunk is cut by views, which Dask fuses with the tasks that use them."""
    if image.npartitions > 1:
        return image.rechunk(chunks)
    return _map_boxes(_view, image.shape, chunks, [image], image.dtype, _VIEW)


def _view(box: Box, whole: np.ndarray) -> np.ndarray:
    return whole[box]


def _uncut(image: Any) -> Any:
    """The one chunk that `in_tiles` cut into these, or else the image itself."""
    import dask.array as da

    needs = image.dask.dependencies[image.name] if image.name.startswith(_VIEW) else ()
    name = next((name for name in needs if name.startswith(_SHARED)), None)
    if name is None:
        return image
    return da.Array(image.dask, name, [(n,) for n in image.shape], meta=image._meta)


def in_one_task(
    function: Callable[..., Sequence[np.ndarray]],
    arguments: tuple[Any, ...],
    shape: tuple[int, ...],
    dtypes: Sequence[DTypeLike],
) -> list[Any]:
    """Lazy images of one chunk each, which a single call makes together."""
    import dask
    import dask.array as da

    # Not pure: a file may change between two calls that name it.
    images = dask.delayed(partial(_in_worker, function, *arguments), pure=False)()
    return [
        da.from_delayed(dask.delayed(np.asarray)(images[index], dtype), shape, dtype)
        for index, dtype in enumerate(dtypes)
    ]


def _in_worker(function: Callable[..., Any], *arguments: Any) -> Any:
    reuse_freed_memory()
    return function(*arguments)


def split(blocks: Any, dtypes: Sequence[DTypeLike], factors: Sequence[int] = ()) -> list[Any]:
    """The images in a Dask array whose blocks are sequences of arrays, some of them finer."""
    images = []
    for index, dtype in enumerate(dtypes):
        factor = factors[index] if factors else 1
        chunks = [tuple(factor * n for n in sizes) for sizes in blocks.chunks]
        meta = np.empty((0, 0), dtype)
        images.append(blocks.map_blocks(_image, index, np.dtype(dtype), chunks=chunks, meta=meta))
    return images


def _image(images: Sequence[np.ndarray], index: int, dtype: np.dtype) -> np.ndarray:
    return images[index].astype(dtype, copy=False)


def one_chunk(image: Any) -> Any:
    import dask.array as da

    return image.rechunk(-1) if is_lazy(image) else da.from_array(np.asarray(image), chunks=-1)


def with_plain_graph(ds: xr.Dataset) -> xr.Dataset:
    """A lazy Dataset whose graph has only the tasks that it needs, in one layer.

    Dask goes through every layer whenever it computes a part, and each file brings dozens.
    """
    import dask.array as da
    from dask.core import flatten

    out = ds.copy()
    for variable in out.variables.values():
        if variable.chunks:
            data = variable.data
            graph = dict(data.dask.cull(set(flatten(data.__dask_keys__()))))
            variable.data = da.Array(graph, data.name, data.chunks, meta=data._meta)
    return out
