site_name: jaxmellin
site_description: Array option pricing in JAX, by Mellin transforms
use_directory_urls: false  # so that the pages open from a folder, without a server
hooks: [tools/site_hooks.py]

theme:
  name: material
  font: false  # its fonts would come from the network
  features: [content.code.copy, navigation.footer, navigation.tabs]
  palette:
    - { media: "(prefers-color-scheme: light)", scheme: default, primary: blue grey }
    - { media: "(prefers-color-scheme: dark)", scheme: slate, primary: blue grey }
extra_css: [site.css]

validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

markdown_extensions:
  - pymdownx.arithmatex: { generic: true }
  - pymdownx.highlight
  - pymdownx.superfences
  - toc: { permalink: true }

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            extensions: [tools/docstring_examples.py]
            docstring_options: { warn_unknown_params: false, warn_missing_types: false }
            docstring_section_style: list
            filters: ["!^_"]
            separate_signature: true
            show_bases: false
            show_labels: false
            show_root_toc_entry: false
            show_source: false

nav:
  - Home: index.md
  - Tutorial: tutorial.md
  - Guides:
      - guides/greeks.md
      - guides/your-own-book.md
      - guides/calibrate.md
      - guides/barriers.md
      - guides/training-data.md
      - guides/gpu.md
      - guides/large-books.md
      - guides/add-a-model.md
  - Topics:
      - Pricing:
          - api.md
          - models.md
          - path-dependent.md
          - methods.md
      - Files and commands:
          - command-line.md
          - books.md
          - chains.md
          - positions.md
      - Fits and risk:
          - calibration.md
          - surfaces.md
          - risk.md
      - Speed:
          - compilation.md
          - devices.md
          - benchmarks.md
      - Background:
          - mathematics.md
          - misprints.md
          - architecture.md
  # tools/site_hooks.py adds a page for each name in this one.
  - Reference:
      - reference.md
