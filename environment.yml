# The dependencies of pyproject.toml. Install lypymc itself with `pip install --no-deps .`
name: lypymc
channels:
  - conda-forge
dependencies:
  - python>=3.12
  - pip
  - arviz>=1.3,<2
  - charset-normalizer>=3.4
  - click>=8.2
  - cloudpickle>=3.1
  - filelock>=3.18
  - h5netcdf>=1.7
  - h5py>=3.14
  - jinja2>=3.1.6
  - lazy-loader>=0.4
  - llvmlite>=0.47
  - matplotlib>=3.10.7
  - numba>=0.65
  - numpy>=2.3
  - nutpie>=0.16.11,<0.17
  - pandas>=3.0
  - platformdirs>=4.3
  - pooch>=1.8.2
  - pyarrow>=21
  - pymc>=6.3.1,<7
  - pytensor>=3.3.5,<4
  - pyreadstat>=1.3.8
  - python-calamine>=0.5
  - pyyaml>=6.0.2
  - rich>=14
  - scipy>=1.18
  - threadpoolctl>=3.6
  - wrapt>=1.17
  - xarray>=2026.1
