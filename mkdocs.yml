site_name: qdds
site_description: QKD key rates, channel capacities and entropy problems
strict: true
use_directory_urls: false # So that the pages open straight from the disk.
exclude_docs: theme/hooks.py
validation:
  omitted_files: warn
  unrecognized_links: warn
  anchors: warn
watch: [tutorials, CHANGELOG.md, CONTRIBUTING.md]

theme:
  name: material
  font: false # The theme's fonts would come from the network.
  features: [content.code.copy, navigation.footer, search.highlight]
extra_css: [theme/style.css]
hooks: [docs/theme/hooks.py]

plugins:
  - search:
      separator: '[\s\-,:!=\[\]()"`/]+|\.(?!\d)'
  - mkdocstrings:
      handlers:
        python:
          options:
            docstring_style: numpy
            docstring_section_style: list
            docstring_options: { warn_missing_types: false }
            members: false # The public ones are in the list of names.
            merge_init_into_class: true
            separate_signature: true
            show_bases: false
            show_root_heading: true
            show_source: false

markdown_extensions:
  - tables
  - toc:
      permalink: true
      # The same anchors as on GitHub.
      slugify: !!python/object/apply:pymdownx.slugs.slugify { kwds: { case: lower } }
  - pymdownx.arithmatex: { generic: true }
  - pymdownx.highlight
  - pymdownx.superfences

nav:
  - Contents: index.md
  - The first hour: first-hour.md
  - In the laboratory:
      - laboratory/finite-keys.md
      - laboratory/measured-data.md
      - laboratory/receivers.md
      - laboratory/tolerances.md
      - laboratory/slots.md
      - laboratory/three-states.md
      - laboratory/entangled-pairs.md
      - laboratory/twin-field.md
      - laboratory/bell-tests.md
      - laboratory/finite-psk.md
      - laboratory/certificates.md
      - laboratory/reports.md
  - For a theorist:
      - theory/own-protocol.md
      - theory/key-rates.md
      - theory/flag-states.md
      - theory/continuous-variables.md
      - theory/device-independence.md
      - theory/capacities.md
      - theory/entropy.md
      - theory/model.md
      - theory/cvxpy.md
      - theory/scans.md
      - theory/plots.md
  - Notebooks: [] # The hooks fill this section, and "API".
  - Reference:
      - reference/protocols.md
      - reference/tables.md
      - reference/conventions.md
      - reference/solver.md
      - reference/blocks.md
      - reference/formats.md
      - reference/performance.md
  - Certificate format:
      - reference/certificate-format.md
      - reference/certificate-rates.md
      - reference/certificate-twin-field.md
      - reference/certificate-bell-tests.md
      - reference/certificate-continuous-variables.md
  - API: []
  - Methods:
      - methods/finite-keys.md
      - methods/key-rates.md
      - methods/receivers.md
      - methods/flag-states.md
      - methods/tolerances.md
      - methods/twin-field.md
      - methods/bell-tests.md
      - methods/finite-psk.md
      - methods/continuous-variables.md
      - methods/device-independence.md
      - methods/capacities.md
      - methods/solver.md
  - Glossary: glossary.md
  - The project:
      - changelog.md
      - contributing.md
      - reference/architecture.md
