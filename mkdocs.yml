site_name: cfma
site_description: A fixed-point SIMD receiver for Compute-Forward Multiple Access
strict: true
use_directory_urls: false # The site also works from a folder, with no server, but then has no search.
hooks: [docs/tools/site_hooks.py]
exclude_docs: |
  /tools/
  /requirements.txt
not_in_nav: /source/
validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

theme:
  name: material
  font: false
  features: [navigation.tabs, navigation.sections, navigation.footer, content.code.copy]

extra_css: [site.css]

markdown_extensions:
  - tables
  - toc: { permalink: true, toc_depth: 3 }
  - pymdownx.highlight
  - pymdownx.superfences

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [src]
          options:
            docstring_style: google
            docstring_section_style: list
            docstring_options: { returns_multiple_items: false, returns_named_value: false }
            inherited_members: true
            members_order: source
            merge_init_into_class: true
            separate_signature: true
            line_length: 72 # Ruff breaks longer signatures into lines.
            show_bases: false
            show_root_toc_entry: false
            show_source: false
            show_symbol_type_toc: true

nav:
  - Start:
      - Home: index.md
      - What CFMA is: what-is-cfma.md
      - Tutorial: tutorial.md
      - Links: links.md
      - List decoding: lists.md
      - Limits: limits.md
      - Glossary: glossary.md
  - Uplink:
      - Wideband links: wideband.md
      - Slots: slots.md
      - With Sionna: how-to/sionna.md
      - In your own simulation: how-to/own-simulation.md
      - Flat fading: fading.md
      - Error-rate sweeps: simulation.md
      - Sweeps on a cluster: how-to/cluster.md
  - Speed and results:
      - Speed: performance.md
      - Comparison with 5G: comparison.md
      - Results: results.md
  - The paper:
      - The paper's link: real-valued.md
      - Theory: theory.md
      - Dirty channels and relays: schemes.md
      - Classical lattices: lattices.md
  - C and hardware:
      - Run a link in C: how-to/c.md
      - The arithmetic: arithmetic.md
      - Word lengths: word-lengths.md
      - Test vectors: hardware.md
      - In an HDL test bench: how-to/hdl.md
  - Radio:
      - Decode a recording: how-to/recording.md
      - The signal and commands: radio.md
      - Recording formats: recordings.md
  - Reference:
      - Commands: commands.md
      - The link file: formats.md
      - Python:
          - Design, send and receive: reference/cfma.md
          - Channels: reference/channels.md
          - Slots: reference/ofdm.md
          - Sionna blocks: reference/sionna.md
          - Sweeps and timing: reference/sim.md
          - Lattices: reference/lattices.md
          - Theory: reference/theory.md
          - Radio: reference/radio.md
          - Plots: reference/plot.md
  - Project:
      - Development: development.md
      - A walk through the code: walkthrough.md
      - Sources: sources.md
      - Changelog: changelog.md
