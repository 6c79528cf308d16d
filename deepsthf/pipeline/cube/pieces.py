"""What one overpass adds to one tile of a cube, on its way from one worker to another."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from deepsthf.core.images import Box, overlap_of
from deepsthf.gridding.accumulate import AREA, Canvas
from deepsthf.products.cube.chunks import decode, encode, pack, unpack


@dataclass(frozen=True)
class OverpassPiece:
    """Most of a tile is cloud or lies beside the swath, so only the cells under it are listed."""

    is_listed: np.ndarray  # an image of the tile
    cover: np.ndarray  # this and each of the sums has a value for each listed cell
    sums: dict[str, np.ndarray]

    @classmethod
    def cut_from(cls, canvas: Canvas, box: Box) -> Self | None:
        """A box of a canvas, which may reach beyond it. None if nothing was seen there."""
        source, target, shape = overlap_of(box, canvas.cover.shape)
        if not canvas.sums[AREA][source].any():
            return None
        is_listed = np.zeros(shape, bool)
        is_listed[target] = inner = (canvas.sums[AREA][source] != 0) | (canvas.cover[source] != 0)
        rows, columns = np.nonzero(inner)
        cells = (rows + source[0].start) * canvas.cover.shape[1] + columns + source[1].start
        sums = {name: image.take(cells) for name, image in canvas.sums.items()}
        return cls(is_listed, canvas.cover.take(cells), sums)

    def as_bytes(self) -> bytes:
        listed = encode(self.is_listed)
        return len(listed).to_bytes(4) + listed + pack(self.cover, self.sums)

    @classmethod
    def from_bytes(cls, content: bytes, shape: tuple[int, int]) -> Self:
        end = 4 + int.from_bytes(content[:4])
        is_listed = decode(content[4:end], bool).reshape(shape)
        return cls(is_listed, *unpack(content[end:], (int(is_listed.sum()),)))

    def image_of(self, values: np.ndarray) -> np.ndarray:
        """Values of the listed cells as an image, which is zero elsewhere."""
        image = np.zeros(self.is_listed.shape, values.dtype)
        image[self.is_listed] = values
        return image

    def images(self) -> dict[str, np.ndarray]:
        """The sums as images."""
        return {name: self.image_of(values) for name, values in self.sums.items()}
