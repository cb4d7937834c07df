site_name: ecosweep
theme:
  name: readthedocs
  highlightjs: false
  navigation_depth: 3
extra_css:
  - style.css
markdown_extensions:
  - mkdocs-click
  - pymdownx.superfences
  - pymdownx.highlight: { noclasses: true }
hooks:
  - tools/docs_hook.py
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            docstring_style: numpy
            docstring_section_style: list
            filters: ["!^_"]
            heading_level: 3
            separate_signature: true
            show_bases: false
            show_root_full_path: false
            show_root_heading: true
            show_source: false
validation:
  omitted_files: warn
  anchors: warn
nav:
  - Home: index.md
  - Tutorial:
      - tutorial.md
      - gallery.md
      - from-r.md
  - Guides:
      - running.md
      - own-models.md
      - fast-models.md
      - results.md
      - study.md
      - analysis.md
      - field-files.md
      - inference.md
      - clusters.md
      - troubleshooting.md
  - Models: [] # tools/docs_hook.py lists docs/models/
  - Reference:
      - commands.md
      - reference.md
      - analysis-methods.md
      - store.md
      - glossary.md
      - references.md
      - Versions and changelog: versions.md
  - Validation:
      - ledger.md
      - The ledger by paper:
          - ledger/webworld.md
          - ledger/island_web.md
          - ledger/island_individuals.md
          - ledger/network.md
          - ledger/area_glv.md
          - ledger/shalom.md
      - accuracy.md
      - nightly.md
      - speed.md
  - Development:
      - contributing.md
