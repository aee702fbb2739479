site_name: regime-scanner
docs_dir: ..
site_dir: ../../out/site
exclude_docs: |
  /site/
  tutorial.ipynb
use_directory_urls: false  # so that the site opens from a disk
hooks: [hooks.py]

theme:
  name: material
  font: false
  features: [content.code.copy, navigation.sections, navigation.footer]

nav:
  - Start: index.md
  - tutorial.md
  - Using it: [model-files.md, groups.md, sbml.md, experiments.md, figures.md, theory.md, uncertainty.md, formulas.md, explorer.md, python.md, machines.md]
  - Understanding it: [method.md, validation.md, glossary.md, gallery.md, differences.md, performance.md, references.md]
  - Reference: [api.md, maps.md, passes.md, thresholds.md, architecture.md, contributing.md]

validation:
  omitted_files: warn
  anchors: warn
  unrecognized_links: warn

markdown_extensions:
  - pymdownx.highlight
  - pymdownx.superfences
  - toc: {permalink: true}

plugins:
  - search
  - offline
  - mkdocstrings:
      handlers:
        python:
          paths: [../..]
          options:
            heading_level: 3
            show_root_heading: true
            show_root_full_path: false
            show_source: false
            separate_signature: true
            merge_init_into_class: true
            docstring_section_style: list
            members_order: source
            line_length: 90
