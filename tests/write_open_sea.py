"""Write `deepsthf/geo/open_sea.npz` again, from every point of roaring-landmask's GSHHG mask."""

import numpy as np
from scipy import ndimage

from deepsthf.geo import land

POINTS = 240 // land.CELLS_PER_DEGREE  # of the full mask, along a cell's side
FIRST_LATITUDE = 50  # nearer the equator, no cell counts as open sea

if __name__ == "__main__":
    rows, columns = 180 * land.CELLS_PER_DEGREE, 360 * land.CELLS_PER_DEGREE
    has_land = np.ones((rows, columns), bool)
    longitudes = (np.arange(columns * POINTS) + 0.5) / 240 - 180
    for row in range(rows):
        latitudes = (row * POINTS + np.arange(POINTS) + 0.5) / 240 - 90
        if np.abs(latitudes).min() > FIRST_LATITUDE:
            x, y = (part.ravel() for part in np.meshgrid(longitudes, latitudes))
            found = land._mask().contains_many(x, y)
            has_land[row] = found.reshape(POINTS, columns, POINTS).any((0, 2))
    near_land = ndimage.maximum_filter(has_land, 3, mode=("nearest", "wrap"))
    np.savez_compressed(land.OPEN_SEA, bits=np.packbits(~near_land, axis=1))
