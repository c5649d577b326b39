# Build with `make docs`, which first lays out the package as it ships.
site_name: vi2d
site_dir: build/site
use_directory_urls: false
hooks: [scripts/site_pages.py]

extra_css: [site.css]

theme:
  name: material
  font: false # Web fonts would come from another host.
  features: [content.code.copy, navigation.footer, navigation.sections, search.highlight, toc.follow]
  palette:
    - {media: "(prefers-color-scheme: light)", scheme: default}
    - {media: "(prefers-color-scheme: dark)", scheme: slate}

validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

markdown_extensions:
  - pymdownx.highlight
  - pymdownx.superfences
  - toc: {permalink: true}

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [build/shipped]
          options:
            docstring_style: numpy
            docstring_section_style: list
            filters: ["!^_", "!^(get_test_params|load_from_path)$"]
            inherited_members: [save]
            members_order: source
            merge_init_into_class: true
            separate_signature: true
            show_bases: false
            show_overloads: false
            show_root_heading: true
            show_source: false

not_in_nav: /source/
nav:
  - Home: index.md
  - Tutorials:
      - Sensor logs: tutorials/sensor-logs.md
      - A sales sheet: tutorials/sales-sheet.md
      - A new backbone: tutorials/new-backbone.md
  - Manual:
      - Your data: your-data.md
      - Tasks: tasks.md
      - Anomaly detection: anomaly.md
      - Forecasting: forecasting.md
      - Planning: planning.md
      - Pretrained forecaster: pretrained.md
      - Python: python.md
      - Backbones: backbones.md
      - Custom models: custom-models.md
      - Sweeps: sweeps.md
      - Export: export.md
      - Settings: configuration.md
      - Data sets: datasets.md
      - Results: results.md
      - The papers' experiments: papers.md
      - Speed: speed.md
      - Formats: formats.md
  - Reference:
      - reference/estimators.md
      - reference/backbones.md
      - reference/heads.md
      - reference/layers.md
      - reference/tasks.md
      - reference/methods.md
  - Development:
      - contributing.md
      - architecture.md
