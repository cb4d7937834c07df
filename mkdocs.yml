site_name: ecosweep
theme:
  name: readthedocs
  highlightjs: false
extra_css:
  - tables.css
validation:
  omitted_files: warn
  anchors: warn
nav:
  - Getting started: index.md
  - running.md
  - Models:
      - models/webworld.md
      - models/island_web.md
      - models/island_individuals.md
      - models/network.md
      - models/area_glv.md
      - models/shalom.md
  - own-models.md
  - analysis.md
  - analysis-methods.md
  - field-files.md
  - clusters.md
  - ledger.md
  - nightly.md
  - speed.md
  - store.md
  - api.md
  - contributing.md
