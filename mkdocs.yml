site_name: cohazard
site_description: Multivariate failure time analysis for million-row cohorts
strict: true
theme:
  name: material
  font: false
markdown_extensions: [tables, pymdownx.superfences]
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [python]
          options:
            show_root_heading: true
            show_root_full_path: false
            show_source: false
            show_bases: false
            inherited_members: true
            heading_level: 3
            filters: ["!^_"]
nav:
  - index.md
  - Tutorials:
      - tutorials/age-scale.md
      - tutorials/clustered.md
      - tutorials/joint-hazards.md
      - tutorials/joint-survival.md
      - tutorials/lehmann.md
      - tutorials/competing-risks.md
      - tutorials/recurrent.md
  - errors.md
  - bootstrap.md
  - methods.md
  - input.md
  - other-packages.md
  - validation.md
  - performance.md
  - reference.md
  - architecture.md
