site_name: esm-ext
site_description: Faster, checked solves for PyPSA, Calliope and linopy
theme:
  name: material
  font: false
  features: [navigation.sections, content.code.copy]
exclude_docs: |
  example_plugin/
  *.py
validation:
  omitted_files: warn
  anchors: warn
  unrecognized_links: warn
nav:
  - index.md
  - Guides:
      - guides/first_solve.md
      - guides/pypsa_eur.md
      - guides/calliope.md
      - guides/gurobi.md
      - guides/report.md
      - guides/optima_and_prices.md
      - guides/infeasible.md
      - guides/alternatives.md
      - guides/studies.md
      - guides/clusters.md
      - guides/integers.md
      - guides/tuning.md
      - guides/troubleshooting.md
  - Notebooks:
      - notebooks/first-solve.ipynb
      - notebooks/calliope.ipynb
      - notebooks/infeasible.ipynb
      - notebooks/alternatives.ipynb
      - notebooks/study.ipynb
      - notebooks/fixed-charges.ipynb
      - notebooks/tuning.ipynb
      - notebooks/scenarios.ipynb
      - notebooks/flow-reduction.ipynb
  - Reference:
      - reference/settings.md
      - reference/commands.md
      - reference/files.md
      - reference/compatibility.md
      - reference/glossary.md
      - benchmarks.md
      - reference/esm_ext.md
      - reference/api.md
      - reference/hooks.md
      - changelog.md
  - Internals:
      - internals/architecture.md
      - internals/plugins.md
      - internals/papers.md
      - internals/check.md
      - internals/reduction_and_scaling.md
      - internals/methods.md
      - internals/barrier.md
      - internals/screening.md
      - internals/milps.md
      - internals/drivers.md
hooks: [docs/notebook_pages.py]
markdown_extensions:
  - tables
  - l2m4m:LaTeX2MathMLExtension
  - pymdownx.superfences
  - pymdownx.snippets: {check_paths: true}
plugins:
  - search
  - mkdocs-jupyter: {include: ["*.ipynb"]}
  - mkdocstrings:
      handlers:
        python:
          paths: [src, plugins]
          options:
            docstring_style: numpy
            docstring_section_style: list
            heading_level: 3
            show_root_heading: true
            show_root_full_path: false
            show_if_no_docstring: true
            show_source: false
            filters: ["!^_"]
