# For platforms where pip would build pyhdf or cf-units from source. See docs/install.md.
name: deepsthf
channels:
  - conda-forge
dependencies:
  - python>=3.11
  - cf-units>=3.3
  - cloudpickle>=3.0
  - h5py>=3.11
  - libgdal-netcdf # lets rasterio open NetCDF exports, as its wheels do
  - netcdf4>=1.7.3
  - numba>=0.61
  - pyhdf>=0.11.6
  - pyogrio>=0.10
  - pyproj>=3.6
  - pyresample>=1.31
  - python-geotiepoints>=1.7.3
  - pytorch>=2.6
  - rasterio>=1.4.4
  - satpy>=0.60
  - rust # builds roaring-landmask where it has no wheel
  - pip
  - pip:
      - --prefer-binary
      - .
