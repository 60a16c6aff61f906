# For Zensical: python -m zensical build
site_name: brfp-radio
site_description: Radio-interferometric images with error bars
# So that the built site also works from a folder, with no server.
use_directory_urls: false

theme:
  # System fonts: the site asks nothing of the network.
  font: false
  features: [content.code.copy, navigation.footer, navigation.sections, search.highlight]
  palette:
    - media: "(prefers-color-scheme: light)"
      scheme: default
      toggle: { icon: material/weather-night, name: Dark colours }
    - media: "(prefers-color-scheme: dark)"
      scheme: slate
      toggle: { icon: material/weather-sunny, name: Light colours }

nav:
  - index.md
  - tutorial.md
  - archive.md
  - Guides:
      - tclean.md
      - replay.md
      - inputs.md
      - uv-tables.md
      - calibration.md
      - Masks and other priors: prior.md
      - measurements.md
      - cubes.md
      - channels.md
      - lines.md
      - mosaics.md
      - spectral-index.md
      - polarisation.md
      - pipelines.md
      - cluster.md
      - simulation.md
      - fourier-pairs.md
  - Reference:
      - commands.md
      - api.md
      - products.md
      - posterior-file.md
      - conventions.md
  - Background:
      - method.md
      - accuracy.md
      - performance.md
      - paper.md
      - architecture.md

validation:
  omitted_files: warn
  unrecognized_links: warn
  anchors: warn

markdown_extensions:
  - attr_list
  - mkdocs-click
  - pymdownx.highlight
  - pymdownx.superfences
  - tables
  - toc: { permalink: true, toc_depth: 3 }

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            docstring_style: numpy
            filters: ["!^_"]
            heading_level: 3
            inherited_members: true
            members_order: source
            separate_signature: true
            show_bases: false
            show_root_full_path: false
            show_root_heading: true
            show_signature_annotations: true
            show_source: false
