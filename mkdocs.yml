site_name: paneltools
theme:
  name: readthedocs
  highlightjs: false
markdown_extensions:
  - footnotes
validation:
  anchors: warn
  omitted_files: warn
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            docstring_style: numpy
            docstring_section_style: list
            heading_level: 3
            members_order: source
            filters: ["!^_"]
            show_root_heading: true
            show_root_full_path: false
            show_source: false
            show_bases: false
nav:
  - index.md
  - Basics:
      - basics.md
      - data.md
      - tables.md
      - resampling.md
      - from-stata-and-r.md
  - Estimators:
      - dynamic-gmm.md
      - panel-var.md
      - fixed-effects.md
      - few-clusters.md
      - poisson.md
      - classical.md
      - panel-tests.md
      - event-studies.md
      - production.md
      - Productivity and markups: productivity.md
      - selection.md
  - Structural models:
      - indirect-inference.md
      - own-model.md
      - model-fx-debt.md
      - model-entrepreneurs.md
      - model-import-pricing.md
      - model-firm-default.md
  - Reference:
      - api.md
      - validation.md
      - benchmarks.md
      - limits.md
      - architecture.md
