site_name: lypymc
theme:
  name: material
  font: false  # The reader's own fonts serve, so the site needs no network.
  palette: {primary: blue grey, accent: deep orange}
  features: [navigation.sections, navigation.footer, content.code.copy, search.highlight]
hooks: [docs/theme/hooks.py]
extra_css: [theme/manual.css]
exclude_docs: |
  theme/*
  !theme/manual.css
watch: [analysis]
use_directory_urls: false
validation:
  anchors: warn
  omitted_files: warn
nav:
  - Start: index.md
  - Learn:  # The hook makes these pages from the notebooks in analysis/.
      - A first fit: first_fit.md
      - Check, mend, compare: check_mend_compare.md
      - Covariates and hidden classes: covariates.md
      - The paper: paper.md
      - Your own hospital: own_hospital.md
  - Understand:
      - model.md
      - gallery.md
      - model-card.md
  - Do:
      - data.md
      - variants.md
      - checks.md
      - comparing.md
      - validation.md
  - Look up:
      - glossary.md
      - reference.md
      - formats.md
      - benchmarks.md
      - architecture.md
markdown_extensions:
  - attr_list
  - pymdownx.arithmatex: {generic: true}
  - pymdownx.highlight
  - pymdownx.superfences
  - toc: {permalink: true, toc_depth: 3}
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            heading_level: 3
            show_root_heading: true
            show_root_full_path: false
            show_source: false
            separate_signature: true
            merge_init_into_class: false
            filters: ["!^_"]
            docstring_section_style: list
            docstring_options:
              warn_missing_types: false
