site_name: cohazard
site_description: Multivariate failure time analysis for million-row cohorts
strict: true
theme:
  name: material
  font: false
markdown_extensions: [tables, pymdownx.superfences]
nav:
  - index.md
  - Tutorials:
      - tutorials/register.md
      - tutorials/two-diseases.md
      - tutorials/disease-map.md
      - tutorials/twins.md
      - tutorials/ageing.md
      - tutorials/recurrences.md
      - tutorials/eyes.md
  - Guides:
      - guides/dates.md
      - guides/rates.md
      - guides/tables.md
      - guides/cox.md
      - guides/competing-risks.md
      - guides/states.md
      - guides/dependence.md
      - guides/joint-hazards.md
      - guides/joint-survival.md
      - guides/lehmann.md
      - guides/concordance.md
      - guides/recurrent.md
  - designs.md
  - validation/designs.md
  - errors.md
  - bootstrap.md
  - methods.md
  - input.md
  - other-packages.md
  - upgrading.md
  - validation.md
  - performance.md
  - reference.md
  - rust.md
  - architecture.md
not_in_nav: |
  /reference/*
  /validation/*
