# For conda users: conda env create -f environment.yml
# Untried: the project's checks do not run conda. Every version comes from requirements.lock.
name: rd-replication
channels:
  - conda-forge
dependencies:
  - python>=3.11,<3.15  # the lock has no wheels for later ones
  - pip
  - pip:
      - -r requirements.lock
      - -e .
