site_name: lypymc
theme: readthedocs
extra_css: [tables.css]
use_directory_urls: false
validation:
  anchors: warn
  omitted_files: warn
nav:
  - index.md
  - data.md
  - layouts.md
  - vocabulary.md
  - validation.md
  - variants.md
  - observation.md
  - gallery.md
  - comparing.md
  - volumes.md
  - model-card.md
  - notebooks.md
  - lymph-model.md
  - model.md
  - paper.md
  - benchmarks.md
  - formats.md
  - architecture.md
  - reference.md
markdown_extensions:
  - pymdownx.highlight
  - pymdownx.superfences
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
