# The conda route, for Windows too. A test keeps it in step with pyproject.toml.
name: mortlab
channels:
  - conda-forge
dependencies:
  - python>=3.11
  - defusedxml>=0.7.1
  - h5netcdf>=1.4
  - h5py>=3.11
  - ipywidgets>=8.1
  - joblib>=1.4
  - jupyterlab>=4.2
  - lazy-loader>=0.4
  - matplotlib>=3.9
  - nbval>=0.11
  - numba>=0.61
  - numpy>=2.0
  - pandas>=2.2.2
  - patsy>=1.0.1
  - platformdirs>=4.2
  - pytest>=8.3
  - python-calamine>=0.3
  - scipy>=1.14
  - seaborn>=0.13.2
  - statsmodels>=0.14.4
  - threadpoolctl>=3.5
  - tqdm>=4.66
  - xarray>=2025.1
  - xlsxwriter>=3.2
  - pip
  - pip:
      - --editable .
