site_name: hrsp-gym
site_dir: build/site
use_directory_urls: false
exclude_docs: |
  *.py
  __pycache__/
hooks: [docs/hooks.py]
validation:
  omitted_files: warn
  anchors: warn
theme:
  name: material
  font: false
  palette: { primary: teal }
  features: [navigation.sections, content.code.copy, search.highlight]
extra_css: [style.css]
markdown_extensions:
  - tables
  - md_in_html
  - toc: { permalink: true }
  - pymdownx.highlight
  - pymdownx.superfences
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [build/typed]
          options:
            show_root_heading: true
            show_root_full_path: false
            show_source: false
            show_bases: false
            separate_signature: true
            merge_init_into_class: true
            docstring_section_style: list
            docstring_options: { warn_missing_types: false, warn_unknown_params: false }
            filters: ["!^_"]
nav:
  - Start: [index.md, tutorial.md]
  - Guides:
      - learning.md
      - evaluation.md
      - curricula.md
      - variants.md
      - data.md
      - suite.md
      - libraries.md
      - clusters.md
  - The problem and the methods:
      - model.md
      - environment.md
      - baselines.md
      - training.md
      - fairness.md
      - routing.md
  - Results: [leaderboard.md, stock.md, bounds.md, reproduction.md, performance.md]
  - Reference:
      - instances.md
      - reference/commands.md
      - reference/environments.md
      - reference/core.md
      - reference/wrappers.md
      - reference/evaluation.md
      - reference/baselines.md
      - reference/agents.md
      - reference/data.md
      - glossary.md
      - architecture.md
