site_name: paneltools
theme:
  name: material
  font: false
  features: [content.code.copy, navigation.footer, navigation.sections, navigation.tabs, search.highlight]
extra_css: [assets/manual.css]
hooks: [manual/hooks.py]
markdown_extensions:
  - footnotes
  - pymdownx.arithmatex:
      generic: true
  - pymdownx.highlight:
      pygments_lang_class: true
  - pymdownx.superfences
  - toc:
      permalink: true
validation:
  anchors: warn
  omitted_files: warn
plugins:
  - search
  - markdown-exec:
      ansi: "off"
  - mkdocstrings:
      handlers:
        python:
          options:
            extensions: [manual/docstrings.py]
            docstring_style: numpy
            docstring_section_style: list
            heading_level: 3
            members_order: source
            filters: ["!^_"]
            show_root_heading: true
            show_root_full_path: false
            separate_signature: true
            line_length: 100
            show_overloads: false
            show_source: false
            show_bases: false
nav:
  - Start:
      - Home: index.md
      - Tutorial: tutorial.md
      - choosing.md
      - from-stata-and-r.md
      - upgrading.md
  - Data and output:
      - basics.md
      - data.md
      - preparing.md
      - large-data.md
      - resampling.md
      - combinations.md
      - tables.md
      - descriptive-tables.md
      - figures.md
      - saving.md
  - Estimators:
      - Panel VARs:
          - panel-var.md
          - var-responses.md
          - stata-pvar.md
          - threshold-var.md
      - Dynamic panels:
          - dynamic-gmm.md
          - dynamic-guide.md
          - weak-instruments.md
          - bias-corrected.md
      - Regressions:
          - fixed-effects.md
          - few-clusters.md
          - poisson.md
          - event-studies.md
          - local-projections.md
          - classical.md
          - panel-tests.md
          - selection.md
      - Production:
          - production.md
          - production-methods.md
          - productivity.md
  - Structural models:
      - indirect-inference.md
      - own-model.md
      - model-fx-debt.md
      - model-entrepreneurs.md
      - model-import-pricing.md
      - model-firm-default.md
  - Gallery: [gallery.md]  # the hooks add the vignettes
  - Reference:
      - api.md
      - file-formats.md
      - validation.md
      - benchmarks.md
      - limits.md
      - architecture.md
