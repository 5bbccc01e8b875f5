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
  features: [navigation.sections, navigation.footer, content.code.copy]

extra_css: [tables.css]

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
            show_bases: false
            show_root_toc_entry: false
            show_source: false
            show_symbol_type_toc: true

nav:
  - Home: index.md
  - Learn:
      - What CFMA is: what-is-cfma.md
      - Tutorial: tutorial.md
  - How to:
      - In your own simulation: how-to/own-simulation.md
      - With Sionna: how-to/sionna.md
      - On a cluster: how-to/cluster.md
      - From a recording: how-to/recording.md
      - In an HDL test bench: how-to/hdl.md
      - Run a link in C: how-to/c.md
  - Topics:
      - Links: links.md
      - Complex links and fading: fading.md
      - Dirty channels, relays, several receivers: schemes.md
      - List decoding: lists.md
      - Classical lattices: lattices.md
      - Theory: theory.md
      - Comparison: comparison.md
      - Sweeps: simulation.md
      - Slots: slots.md
      - Radio: radio.md
      - Recording formats: recordings.md
      - Word lengths: word-lengths.md
      - Speed: performance.md
  - Results: results.md
  - Reference:
      - Commands: commands.md
      - "cfma: links": reference/cfma.md
      - "cfma: channels": reference/channels.md
      - "cfma: lattices": reference/lattices.md
      - cfma.link: reference/link.md
      - cfma.sim: reference/sim.md
      - cfma.theory: reference/theory.md
      - cfma.radio: reference/radio.md
      - cfma.ofdm: reference/ofdm.md
      - cfma.plot: reference/plot.md
      - cfma.sionna: reference/sionna.md
      - Link files: formats.md
      - The arithmetic: arithmetic.md
      - Hardware vectors: hardware.md
  - Project:
      - Development: development.md
      - A walk through the code: walkthrough.md
      - Sources: sources.md
      - Changelog: changelog.md
