# pip install -e ".[docs]" && mkdocs serve
site_name: apgmodel
site_description: Convex models written as in CVXPY, solved with their structure kept
use_directory_urls: false
exclude_docs: |
  /*.py
  __pycache__/
hooks:
  - docs/site_hooks.py

validation:
  omitted_files: warn
  unrecognized_links: warn
  anchors: warn

theme:
  name: material
  font: false
  features: [navigation.tabs, navigation.footer, content.code.copy]

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            docstring_options:
              warn_missing_types: false
              returns_multiple_items: false
              returns_named_value: false
            docstring_section_style: list
            extensions: [docs/site_hooks.py]
            members_order: source
            merge_init_into_class: true
            show_bases: false
            show_root_heading: true
            show_root_full_path: false
            show_source: false

markdown_extensions:
  - admonition
  # So that the asterisks of K* and x* start no emphasis.
  - pymdownx.betterem:
      smart_enable: all
  - pymdownx.details
  - pymdownx.highlight
  - pymdownx.superfences
  - toc:
      permalink: true

nav:
  - Home: index.md
  - Tutorials:
      - getting-started.md
      - steppers.md
      - notebooks/acceleration.md
      - notebooks/duality.md
      - gallery.md
  - How-to guides:
      - modeling.md
      - solving.md
      - diagnosis.md
      - teaching.md
      - loops.md
      - batches.md
      - derivatives.md
      - dask.md
      - complex.md
      - geometric.md
      - quasiconvex.md
      - integers.md
      - from-cvxpy.md
      - cvxpy-interop.md
      - libraries.md
      - adding-an-atom.md
      - contributing.md
  - Explanation:
      - compiler.md
      - convexity.md
      - certificate.md
      - algorithms.md
      - tuned.md
      - first-order.md
      - factorization.md
      - architecture.md
  - Reference:
      - api.md
      - From the docstrings:
          - reference/problems.md
          - reference/expressions.md
          - reference/affine.md
          - reference/atoms.md
          - reference/transforms.md
          - reference/engine.md
          - reference/interop.md
          - reference/layers.md
          - reference/errors.md
      - atoms.md
      - limits.md
      - performance.md
      - paper-experiments.md
  - FAQ: faq.md
